/** A collection that is one run: in its entry, or in a scratch buffer while it has no key yet. */
import { copyBytes, type RawBuffer } from "../../../base/bytes.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import type { KeyProbe } from "../../keyspace/key-probe.js";
import type { Table } from "../../keyspace/table.js";
import { RunRecords } from "./records.js";
import { EMPTY_RUN_BYTES, SortKey } from "./run.js";

/** Room for 128 fields and values of 64 bytes each, so that such a hash keeps its order as it does in Redis. */
export const MAX_SMALL_BYTES = 17 * 1024;

/** Kept between unstored collections, since making a buffer costs far more than filling a small collection. */
let spareScratch: RawBuffer | undefined;

export class SmallRecords extends RunRecords {
  private scratch: RawBuffer | undefined = undefined;

  /** With no table it starts empty, in a scratch buffer. */
  constructor(
    type: ValueType,
    private readonly table: Table | undefined,
    /** Follows the entry as it moves. */
    public entry: Entry,
  ) {
    super(type === ValueType.zset ? SortKey.score : SortKey.none);
    if (table !== undefined) this.openEntry(table);
  }

  resize(at: number, removeBytes: number, insertBytes: number): void {
    const { table, run } = this;
    if (table === undefined) {
      const scratch = this.scratch ?? this.takeScratch();
      if (at + removeBytes < run.end) scratch.copyWithin(at + insertBytes, at + removeBytes, run.end);
      run.open(scratch, 0, run.end - removeBytes + insertBytes);
    } else if (removeBytes === insertBytes) table.beforeWrite(this.entry);
    else {
      this.entry = table.spliceValue(this.entry, at, removeBytes, insertBytes);
      this.openEntry(table);
    }
  }

  storeScratch(table: Table, key: KeyProbe, type: ValueType): Entry {
    const { bytes, end } = this.run;
    const entry = table.insert(key, type, end);
    copyBytes(bytes, 0, end, table.bufferOf(entry), table.valueStartOf(entry));
    this.dropScratch();
    return entry;
  }

  /** The records must not be read afterwards. */
  dropScratch(): void {
    spareScratch = this.scratch ?? spareScratch;
    this.scratch = undefined;
  }

  private takeScratch(): RawBuffer {
    const scratch = spareScratch ?? (Buffer.alloc(MAX_SMALL_BYTES) as RawBuffer);
    spareScratch = undefined;
    for (let at = 0; at < EMPTY_RUN_BYTES; at++) scratch[at] = 0;
    this.scratch = scratch;
    return scratch;
  }

  private openEntry(table: Table): void {
    this.run.open(table.bufferOf(this.entry), table.valueStartOf(this.entry), table.valueLengthOf(this.entry));
  }
}
