/**
 * Joins an Ordering to the keyspace: gives each entry a node, and follows it as it moves and goes.
 *
 * Keys that come with an idle time, from a file or from the policy before, arrive in no order and have no history.
 * They wait in a heap, longest idle first, and go before any other unless they are used again.
 *
 * An Ordering chooses its victim to make room for a key that it has not seen, while eviction follows the write. So the
 * keys that a write adds stay unranked until it has been evicted for.
 */
import type { Entry } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import type { Policy, PolicyContext, RecordedUsage, UsageRecords, Victim } from "../policy.js";
import { ENTRY, NOTE, type Node, NodeHeap, NodeList, Nodes, STAMP } from "./nodes.js";
import type { Ordering, OrderingClass } from "./ordering.js";

const SWEPT_NODES_PER_STEP = 256;
const RESUMED_NODES_PER_STEP = 2048;

export class OrderedPolicy implements Policy, UsageRecords {
  readonly records: UsageRecords = this;
  private nodes!: Nodes;
  private inherited!: NodeHeap;
  /** Nodes between `resume` and `finishResuming`. Their note is their standing. */
  private resumed!: NodeList;
  private ordering!: Ordering;
  /** By table number. 0 is no table's. */
  private tables!: (Table | undefined)[];
  private nodeCounts!: number[];
  private lastTableNumber = 0;

  constructor(
    private readonly context: PolicyContext,
    private readonly orderingClass: OrderingClass,
  ) {
    this.start();
  }

  get bytesPerKey(): number {
    return this.nodes.bytesPerNode;
  }

  chooseVictim(victim: Victim): boolean {
    const node = this.inherited.earliest || this.ordering.victim();
    if (node === 0) return false;
    victim.table = this.tables[this.nodes.tableNumberOf(node)] as Table;
    victim.entry = this.nodes.get(node, ENTRY);
    return true;
  }

  added(table: Table, entry: Entry): void {
    const tableNumber = this.numberOf(table);
    const node = this.nodes.create(tableNumber);
    this.nodeCounts[tableNumber]++;
    this.nodes.set(node, ENTRY, entry);
    this.stamp(node);
    table.setUsage(entry, node);
    this.nodes.set(node, NOTE, table.hashOf(entry));
    this.nodes.unranked.add(node);
    const { clock, keyCount, engine, isWriting } = this.context;
    clock.noteAddedKey(keyCount, engine.clockMs);
    this.fitHistories();
    if (!isWriting || this.context.records !== this) this.rank(node);
  }

  rankNewKeys(): void {
    const { unranked } = this.nodes;
    while (unranked.size > 0) this.rank(unranked.oldest);
  }

  accessed(table: Table, entry: Entry): void {
    const node = table.usageOf(entry);
    this.stamp(node);
    if (this.nodes.unranked.size > 0 && this.nodes.unranked.has(node)) this.rank(node);
    if (this.inherited.size > 0 && this.inherited.has(node)) {
      this.inherited.remove(node);
      this.ordering.added(node, table.hashOf(entry));
    }
    this.ordering.accessed(node);
  }

  moved(table: Table, entry: Entry): void {
    this.nodes.set(table.usageOf(entry), ENTRY, entry);
  }

  removing(table: Table, entry: Entry): void {
    const node = table.usageOf(entry);
    if (this.isOrdered(node)) this.ordering.leaving(node, table.hashOf(entry));
    this.release(node);
  }

  tableRetired(table: Table): void {
    const tableNumber = this.tables.indexOf(table);
    if (tableNumber < 0) return;
    const { nodes } = this;
    if (this.nodeCounts[tableNumber] === nodes.count) {
      this.dispose();
      this.start();
      return;
    }
    // Downwards, because compaction only ever moves a node down, so none can slip past.
    let next = nodes.last;
    this.context.engine.memory.releaseLater(() => {
      if (nodes !== this.nodes || nodes.count === 0) return true;
      for (let step = 0; step < SWEPT_NODES_PER_STEP && this.nodeCounts[tableNumber] > 0; step++) {
        next = Math.min(next, nodes.last);
        if (nodes.tableNumberOf(next) === tableNumber) this.release(next);
        else next--;
      }
      if (this.nodeCounts[tableNumber] > 0) return false;
      this.tables[tableNumber] = undefined;
      return true;
    });
  }

  idleSecondsOf(usage: number): number {
    const { clock, engine } = this.context;
    return this.isNode(usage) ? clock.idleSecondsOf(this.nodes.get(usage, STAMP), engine.clockMs) : 0;
  }

  frequencyOf(usage: number): number | undefined {
    const { frequencies } = this.ordering;
    if (frequencies === undefined) return undefined;
    return this.isNode(usage) && !this.nodes.unranked.has(usage) ? frequencies.of(usage) : 0;
  }

  restore(table: Table, entry: Entry, { idleSeconds, frequency }: RecordedUsage): void {
    const node = table.usageOf(entry);
    const { frequencies } = this.ordering;
    if (this.nodes.unranked.has(node)) this.rank(node);
    if (frequency !== undefined && frequencies !== undefined) frequencies.restore(node, frequency);
    else if (idleSeconds !== undefined && idleSeconds > 0) {
      const stamp = this.context.clock.stampForIdle(idleSeconds, this.context.engine.clockMs);
      this.nodes.set(node, STAMP, stamp);
      this.nodes.unlink(node);
      this.inherited.add(node, stamp);
    }
  }

  orderedIdleSecondsOf(usage: number): number {
    const { clock, engine } = this.context;
    return this.isNode(usage) ? clock.orderedIdleSecondsOf(this.nodes.get(usage, STAMP), engine.clockMs) : 0;
  }

  standingOf(usage: number): number {
    return this.isNode(usage) && this.isOrdered(usage) ? this.ordering.standingOf(usage) : 0;
  }

  resume(table: Table, entry: Entry, idleSeconds: number, standing: number): void {
    const node = table.usageOf(entry);
    this.nodes.set(node, STAMP, this.context.clock.stampForIdle(idleSeconds, this.context.engine.clockMs));
    this.setAside(node, standing);
  }

  /** Gives every node to the Ordering anew, in the order of last use. */
  *finishResuming(): Iterable<void> {
    const { nodes, resumed } = this;
    // A node below a time that does not wrap, in one 64-bit number, lets the engine's own sort do the work.
    const byLastUse = new BigInt64Array(nodes.count);
    const halves = new Int32Array(byLastUse.buffer);
    const nowStamp = this.context.clock.stampAt(this.context.engine.clockMs);
    let at = 0;
    for (let node = 1; node <= nodes.last; node++) {
      if (node % RESUMED_NODES_PER_STEP === 0) yield;
      if (nodes.tableNumberOf(node) === 0) continue;
      if (!resumed.has(node)) this.setAside(node, this.standingOf(node));
      halves[at++] = node;
      halves[at++] = nodes.get(node, STAMP) - nowStamp;
    }
    byLastUse.sort();
    for (at = 0; at < halves.length; at += 2) {
      if (at % RESUMED_NODES_PER_STEP === 0) yield;
      resumed.remove(halves[at]);
      this.ordering.adopt(halves[at], nodes.get(halves[at], NOTE));
    }
  }

  dispose(): void {
    for (const history of this.ordering.histories) history.dispose();
    this.nodes.dispose();
  }

  private start(): void {
    this.nodes = new Nodes(this.context.engine.memory);
    this.inherited = new NodeHeap(this.nodes);
    this.resumed = new NodeList(this.nodes);
    this.ordering = new this.orderingClass(this.nodes);
    this.tables = [undefined];
    this.nodeCounts = [0];
  }

  /** A snapshot may hold the usage word of a key that has gone since. */
  private isNode(usage: number): boolean {
    return usage > 0 && usage <= this.nodes.last;
  }

  private isOrdered(node: Node): boolean {
    return !this.inherited.has(node) && !this.nodes.unranked.has(node);
  }

  /** The note of an unranked node is the hash of its key. */
  private rank(node: Node): void {
    this.nodes.unranked.remove(node);
    this.ordering.added(node, this.nodes.get(node, NOTE));
  }

  private setAside(node: Node, standing: number): void {
    this.resumed.take(node);
    this.nodes.set(node, NOTE, standing);
  }

  private numberOf(table: Table): number {
    const { tables } = this;
    if (tables[this.lastTableNumber] === table) return this.lastTableNumber;
    this.lastTableNumber = tables.indexOf(table);
    if (this.lastTableNumber > 0) return this.lastTableNumber;
    const vacant = tables.indexOf(undefined, 1);
    const tableNumber = vacant < 0 ? tables.length : vacant;
    tables[tableNumber] = table;
    this.nodeCounts[tableNumber] = 0;
    this.lastTableNumber = tableNumber;
    return tableNumber;
  }

  private stamp(node: Node): void {
    this.nodes.set(node, STAMP, this.context.clock.stampAt(this.context.engine.clockMs));
  }

  private release(node: Node): void {
    const { nodes } = this;
    this.nodeCounts[nodes.tableNumberOf(node)]--;
    nodes.release(node);
    // Twice, so that compaction gains on a run of deletes.
    for (let step = 0; step < 2; step++) {
      const moved = nodes.compact();
      if (moved === 0) continue;
      const table = this.tables[nodes.tableNumberOf(moved)] as Table;
      if (!table.isRetired) table.setUsage(nodes.get(moved, ENTRY), moved);
    }
    this.fitHistories();
  }

  private fitHistories(): void {
    const { histories } = this.ordering;
    for (let i = 0; i < histories.length; i++) histories[i].fit(this.nodes.count);
  }
}
