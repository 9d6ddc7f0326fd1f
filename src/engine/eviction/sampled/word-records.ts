/** The two ways in which Redis's policies use an entry's usage word. Neither takes any other memory. */
import type { Entry } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import type { PolicyHost, RecordedUsage, UsageRecords } from "../policy.js";

abstract class WordRecords {
  readonly bytesPerKey = 0;

  constructor(protected readonly host: PolicyHost) {}

  moved(): void {}
  removing(): void {}
  tableRetired(): void {}
  dispose(): void {}
}

/** The clock is advanced this many times while as many keys come in as the cache holds. */
const TICKS_PER_TURNOVER = 64;

/** The word is the stamp of the last use. */
export class Stamps extends WordRecords implements UsageRecords {
  private addedSinceTick = 0;

  constructor(
    host: PolicyHost,
    /** Whether eviction goes by these stamps, so that they must tell keys apart however fast they come. */
    private readonly ranksKeys: boolean,
  ) {
    super(host);
  }

  added(table: Table, entry: Entry): void {
    this.accessed(table, entry);
    if (!this.ranksKeys || ++this.addedSinceTick <= this.host.keyCount / TICKS_PER_TURNOVER) return;
    this.addedSinceTick = 0;
    this.host.clock.advance(this.host.engine.nowMs);
  }

  accessed(table: Table, entry: Entry): void {
    table.setUsage(entry, this.host.clock.stampAt(this.host.engine.nowMs));
  }

  idleSecondsOf(usage: number): number {
    return this.host.clock.idleSecondsOf(usage, this.host.engine.nowMs);
  }

  frequencyOf(): undefined {
    return undefined;
  }

  restore(table: Table, entry: Entry, { idleSeconds }: RecordedUsage): void {
    if (idleSeconds === undefined) return;
    table.setUsage(entry, this.host.clock.stampForIdle(idleSeconds, this.host.engine.nowMs));
  }
}

/** A new key's count, so that it is not the first to go before it could be used again. */
const INITIAL_FREQUENCY = 5;
const MAX_FREQUENCY = 255;

/** The word is 24 bits of minutes above Redis's logarithmic counter. */
export class Counters extends WordRecords implements UsageRecords {
  added(table: Table, entry: Entry): void {
    table.setUsage(entry, this.wordFor(INITIAL_FREQUENCY));
  }

  accessed(table: Table, entry: Entry): void {
    const { engine, tuning } = this.host;
    const counter = this.frequencyOf(table.usageOf(entry));
    const oneIn = Math.max(counter - INITIAL_FREQUENCY, 0) * tuning.lfuLogFactor + 1;
    table.setUsage(entry, this.wordFor(engine.random() * oneIn < 1 ? counter + 1 : counter));
  }

  idleSecondsOf(): undefined {
    return undefined;
  }

  frequencyOf(usage: number): number {
    const { lfuDecayMinutes } = this.host.tuning;
    // Signed, so that a clock which steps back does not make every key look ancient.
    const idleMinutes = (this.wordFor(0) - (usage & ~0xff)) >> 8;
    const decay = lfuDecayMinutes === 0 || idleMinutes <= 0 ? 0 : Math.floor(idleMinutes / lfuDecayMinutes);
    return Math.max(0, (usage & 0xff) - decay);
  }

  restore(table: Table, entry: Entry, { frequency }: RecordedUsage): void {
    if (frequency !== undefined) table.setUsage(entry, this.wordFor(frequency));
  }

  private wordFor(counter: number): number {
    return (Math.floor(this.host.engine.nowMs / 60_000) << 8) | Math.min(counter, MAX_FREQUENCY);
  }
}
