/** The policy in force. The keyspace reports to this, whichever policy that is, and it counts the keys on the way. */
import type { Engine } from "../engine.js";
import { type Entry, putUsage } from "../keyspace/entry.js";
import type { Table, UsageTracker } from "../keyspace/table.js";
import { type Page, wordOffsetOf } from "../memory/page.js";
import { POLICIES, type PolicyDeclaration, type PolicyName } from "./policies.js";
import type { Policy, PolicyContext, Tuning, UsageRecords, Victim } from "./policy.js";
import { SparedKeys } from "./policy.js";
import { PolicyChange } from "./policy-change.js";
import { UsageClock } from "./usage-clock.js";

export const DEFAULT_TUNING: Tuning = { samples: 5, lfuLogFactor: 10, lfuDecayMinutes: 1 };

/** With no more keys than this, a change of policy ends at once. Otherwise background work rewrites their usage words. */
const WORDS_AT_ONCE = 4096;
/** Each eviction rewrites this many too, so that a loop which gives background work no turn still ends it. */
const WORDS_PER_EVICTION = 32;

export class ActivePolicy implements UsageTracker, PolicyContext {
  readonly clock = new UsageClock();
  readonly spared = new SparedKeys();
  tuning = DEFAULT_TUNING;
  keyCount = 0;
  isWriting = false;
  name: PolicyName = "noeviction";
  declaration: PolicyDeclaration = POLICIES.noeviction;
  records: UsageRecords;
  private policy: Policy;
  /** The records, or else the change that is under way. */
  private tracker: UsageTracker;
  private pendingChange: PolicyChange | undefined = undefined;
  private wordsOwed = 0;
  private countsReads = true;
  /** Whether a use only stamps the entry, as under most policies. Every call tests it, to skip the tracker. */
  isStamping = true;
  /** Every table that has had keys, also one that a replica is still loading and that is in no database yet. */
  private readonly tables = new Set<Table>();

  constructor(readonly engine: Engine) {
    this.policy = this.declaration.create(this);
    this.tracker = this.records = this.policy.records;
  }

  get isChanging(): boolean {
    return this.pendingChange !== undefined;
  }

  added(table: Table, entry: Entry): void {
    this.keyCount++;
    if (table.size === 1) this.tables.add(table);
    this.tracker.added(table, entry);
  }

  accessed(table: Table, entry: Entry): void {
    if (this.isStamping)
      putUsage(table.arena.wordsOf(entry), wordOffsetOf(entry), this.clock.stampAt(this.engine.clockMs));
    else this.tracker.accessed(table, entry);
  }

  /** An access that changes nothing. */
  read(table: Table, entry: Entry): void {
    if (this.countsReads) this.accessed(table, entry);
  }

  moved(table: Table, entry: Entry, from: Entry): void {
    this.tracker.moved(table, entry, from);
  }

  removing(table: Table, entry: Entry): void {
    this.keyCount--;
    this.tracker.removing(table, entry);
  }

  tableRetired(table: Table): void {
    this.keyCount -= table.size;
    this.tables.delete(table);
    this.tracker.tableRetired(table);
  }

  endWrite(): void {
    this.isWriting = false;
    this.records.rankNewKeys();
  }

  chooseVictim(victim: Victim): boolean {
    if (this.pendingChange === undefined) return this.policy.chooseVictim(victim);
    this.convertWords(WORDS_PER_EVICTION);
    while (!this.policy.chooseVictim(victim)) if (!this.continueChange()) return false;
    return true;
  }

  recordsOf(page: Page | undefined): UsageRecords {
    return this.pendingChange?.recordsOf(page) ?? this.records;
  }

  /** Makes the entry's usage word one that the current policy reads, and returns its records. */
  catchUp(table: Table, entry: Entry): UsageRecords {
    if (this.pendingChange !== undefined) this.continueChange(table.arena.pageOf(entry));
    return this.records;
  }

  /** Carries over what the old policy knew of each key. */
  change(name: PolicyName): void {
    if (name === this.name) return;
    const { word } = POLICIES[name];
    if (word === "node" || word !== this.declaration.word) {
      this.pendingChange ??= new PolicyChange(this);
      this.pendingChange.leaveBehind(this.tables, this.records);
    }
    this.name = name;
    this.declaration = POLICIES[name];
    this.countsReads = !this.declaration.ignoresReads;
    this.policy = this.declaration.create(this);
    this.records = this.policy.records;
    this.chooseTracker();
    this.wordsOwed = 0;
    if (this.keyCount <= WORDS_AT_ONCE) while (this.continueChange());
  }

  /** Rewrites the usage words of one page. Returns false if no change was under way. */
  continueChange(page?: Page): boolean {
    const { pendingChange: change, isWriting } = this;
    if (change === undefined) return false;
    this.isWriting = false; // These keys are not the running write's own.
    this.wordsOwed -= change.convert(page);
    this.isWriting = isWriting;
    if (change.isDone) {
      change.dispose();
      this.pendingChange = undefined;
      this.chooseTracker();
    }
    return true;
  }

  private chooseTracker(): void {
    this.tracker = this.pendingChange ?? this.records;
    this.isStamping = this.pendingChange === undefined && this.declaration.word === "stamp";
  }

  private convertWords(count: number): void {
    this.wordsOwed += count;
    while (this.wordsOwed > 0 && this.continueChange());
  }
}
