/**
 * A change of policy that is under way. The usage words of two policies may mean different things, and rewriting a
 * million of them at once would hold the event loop. So they are rewritten a page at a time, and until its turn comes
 * a page stays with the records that it had, whatever happens to its entries. Policies may change again meanwhile.
 */
import type { Entry } from "../keyspace/entry.js";
import type { Table, UsageTracker } from "../keyspace/table.js";
import { addressOf, type Page } from "../memory/page.js";
import { recordedBy, type UsageRecords } from "./policy.js";

export class PolicyChange implements UsageTracker {
  private readonly waiting = new Map<Page, { readonly table: Table; readonly records: UsageRecords }>();
  private readonly earlier = new Set<UsageRecords>();

  constructor(private readonly context: { readonly records: UsageRecords }) {}

  get isDone(): boolean {
    return this.waiting.size === 0;
  }

  /** Leaves the pages that are not waiting already with `records`, which are about to be replaced. */
  leaveBehind(tables: Iterable<Table>, records: UsageRecords): void {
    this.earlier.add(records);
    for (const table of tables) {
      const waiter = { table, records };
      for (const page of table.arena.pages) if (page && !this.waiting.has(page)) this.waiting.set(page, waiter);
    }
  }

  recordsOf(page: Page | undefined): UsageRecords {
    return (page && this.waiting.get(page)?.records) ?? this.context.records;
  }

  /** Rewrites the words of a page, by default any that is waiting. Returns how many. */
  convert(page: Page | undefined = this.waiting.keys().next().value): number {
    const waiter = page && this.waiting.get(page);
    if (page === undefined || waiter === undefined) return 0;
    this.waiting.delete(page);
    for (let offset = page.nextLiveOffset(0); offset >= 0; offset = page.nextLiveOffset(offset + 1)) {
      transfer(waiter.table, addressOf(page.id, offset), waiter.records, this.context.records);
    }
    return page.liveCount;
  }

  added(table: Table, entry: Entry): void {
    this.recordsOf(table.arena.pageOf(entry)).added(table, entry);
  }

  accessed(table: Table, entry: Entry): void {
    this.recordsOf(table.arena.pageOf(entry)).accessed(table, entry);
  }

  moved(table: Table, entry: Entry, from: Entry): void {
    const source = this.leave(table.arena.pageOf(from));
    const target = this.recordsOf(table.arena.pageOf(entry));
    source.moved(table, entry, from);
    if (source !== target) transfer(table, entry, source, target);
  }

  removing(table: Table, entry: Entry): void {
    this.leave(table.arena.pageOf(entry)).removing(table, entry);
  }

  tableRetired(table: Table): void {
    for (const page of table.arena.pages) if (page !== undefined) this.waiting.delete(page);
    for (const records of [...this.earlier, this.context.records]) records.tableRetired(table);
  }

  dispose(): void {
    for (const records of this.earlier) records.dispose();
  }

  /** The records of a page that is about to lose an entry. With its last one it may go to another table. */
  private leave(page: Page): UsageRecords {
    const records = this.recordsOf(page);
    if (page.liveCount === 1) this.waiting.delete(page);
    return records;
  }
}

function transfer(table: Table, entry: Entry, source: UsageRecords, target: UsageRecords): void {
  const recorded = recordedBy(source, table.usageOf(entry));
  source.removing(table, entry);
  target.added(table, entry);
  target.restore(table, entry, recorded);
}
