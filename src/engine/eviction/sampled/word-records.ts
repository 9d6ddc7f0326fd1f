/** The two ways in which Redis's policies use an entry's usage word. Neither takes any other memory. */
import type { Entry } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import type { PolicyContext, RecordedUsage, UsageRecords } from "../policy.js";

export abstract class WordRecords implements UsageRecords {
  readonly bytesPerKey = 0;

  constructor(protected readonly context: PolicyContext) {}

  /** The word of a key with this past. What is not known of it is as for a new key. */
  abstract wordFor(recorded: RecordedUsage): number;
  abstract added(table: Table, entry: Entry): void;
  abstract accessed(table: Table, entry: Entry): void;
  abstract idleSecondsOf(usage: number): number | undefined;
  abstract orderedIdleSecondsOf(usage: number): number;
  abstract frequencyOf(usage: number): number | undefined;

  restore(table: Table, entry: Entry, recorded: RecordedUsage): void {
    table.setUsage(entry, this.wordFor(recorded));
  }

  standingOf(usage: number): number {
    return this.frequencyOf(usage) ?? 0;
  }

  resume(table: Table, entry: Entry, idleSeconds: number, standing: number): void {
    this.restore(table, entry, { idleSeconds, frequency: standing });
  }

  finishResuming(): Iterable<void> {
    return [];
  }

  rankNewKeys(): void {}
  moved(): void {}
  removing(): void {}
  tableRetired(): void {}
  dispose(): void {}
}

/** The word is the stamp of the last use. */
export class Stamps extends WordRecords {
  constructor(
    context: PolicyContext,
    /** Whether eviction goes by these stamps, so that they must tell keys apart however fast they come. */
    private readonly ranksKeys: boolean,
  ) {
    super(context);
  }

  added(table: Table, entry: Entry): void {
    this.accessed(table, entry);
    if (this.ranksKeys) this.context.clock.noteAddedKey(this.context.keyCount, this.context.engine.clockMs);
  }

  accessed(table: Table, entry: Entry): void {
    table.setUsage(entry, this.context.clock.stampAt(this.context.engine.clockMs));
  }

  idleSecondsOf(usage: number): number {
    return this.context.clock.idleSecondsOf(usage, this.context.engine.clockMs);
  }

  frequencyOf(): undefined {
    return undefined;
  }

  orderedIdleSecondsOf(usage: number): number {
    return this.context.clock.orderedIdleSecondsOf(usage, this.context.engine.clockMs);
  }

  wordFor({ idleSeconds }: RecordedUsage): number {
    const { clock, engine } = this.context;
    return idleSeconds === undefined ? clock.stampAt(engine.clockMs) : clock.stampForIdle(idleSeconds, engine.nowMs);
  }
}

/** Stamps that tell the entries of namespaces apart, however many other keys there are. */
export class NamespaceStamps extends Stamps {
  constructor(context: PolicyContext) {
    super(context, false);
  }

  override added(table: Table, entry: Entry): void {
    this.accessed(table, entry);
    const entries = table.namespaceEntries;
    if (entries.count > 0 && entries.has(entry))
      this.context.clock.noteAddedKey(entries.count, this.context.engine.clockMs);
  }
}

/** A new key's count, so that it is not the first to go before it could be used again. */
const INITIAL_FREQUENCY = 5;
const MAX_FREQUENCY = 255;

/** The word is 24 bits of minutes above Redis's logarithmic counter. */
export class Counters extends WordRecords {
  added(table: Table, entry: Entry): void {
    table.setUsage(entry, this.wordNow(INITIAL_FREQUENCY));
  }

  accessed(table: Table, entry: Entry): void {
    const { engine, tuning } = this.context;
    const counter = this.frequencyOf(table.usageOf(entry));
    const oneIn = Math.max(counter - INITIAL_FREQUENCY, 0) * tuning.lfuLogFactor + 1;
    table.setUsage(entry, this.wordNow(engine.random() * oneIn < 1 ? counter + 1 : counter));
  }

  idleSecondsOf(): undefined {
    return undefined;
  }

  frequencyOf(usage: number): number {
    const { lfuDecayMinutes } = this.context.tuning;
    // Signed, so that a clock which steps back does not make every key look ancient.
    const idleMinutes = (this.wordNow(0) - (usage & ~0xff)) >> 8;
    const decay = lfuDecayMinutes === 0 || idleMinutes <= 0 ? 0 : Math.floor(idleMinutes / lfuDecayMinutes);
    return Math.max(0, (usage & 0xff) - decay);
  }

  orderedIdleSecondsOf(): number {
    return 0;
  }

  wordFor({ frequency = INITIAL_FREQUENCY }: RecordedUsage): number {
    return this.wordNow(frequency);
  }

  private wordNow(counter: number): number {
    return (Math.floor(this.context.engine.clockMs / 60_000) << 8) | Math.min(counter, MAX_FREQUENCY);
  }
}
