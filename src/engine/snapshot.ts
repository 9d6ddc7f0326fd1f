import type { ByteString } from "../base/bytes.js";
import type { Engine } from "./engine.js";
import { TableWalk } from "./keyspace/table-walk.js";

/** How far the old values that a snapshot keeps may take a cache beyond `maxmemory`. */
const TOLERATED_EXCESS_SHARE = 1 / 16;
const MIN_TOLERATED_EXCESS_BYTES = 4 * 1024 * 1024;

/**
 * The engine's contents at the moment of construction, to be read at leisure while writes go on. It never reads the clock.
 * Several may be open at once. Each must be closed, or it keeps copying what changes.
 */
export class Snapshot {
  /** One for each database that had keys, in order. */
  readonly databases: readonly { readonly index: number; readonly walk: TableWalk }[];
  readonly functions: ReadonlyMap<ByteString, ByteString>;
  readonly moduleAuxRecords: readonly Uint8Array[];

  constructor(private readonly engine: Engine) {
    this.databases = engine.databases
      .filter((db) => db.table.size > 0)
      .map((db) => ({ index: db.index, walk: new TableWalk(db.table) }));
    this.functions = new Map(engine.functions);
    this.moduleAuxRecords = engine.moduleAuxRecords;
  }

  /** Whether writes replace values faster than they are read, in a cache that has no room to keep them. */
  get isBehind(): boolean {
    const { usedBytes, limitBytes } = this.engine.memory;
    const waitingBytes = this.databases.reduce((sum, { walk }) => sum + walk.waitingBytes, 0);
    const toleratedBytes = Math.max(limitBytes * TOLERATED_EXCESS_SHARE, MIN_TOLERATED_EXCESS_BYTES);
    return waitingBytes > 0 && usedBytes + waitingBytes > limitBytes + toleratedBytes;
  }

  close(): void {
    for (const { walk } of this.databases) walk.close();
  }
}
