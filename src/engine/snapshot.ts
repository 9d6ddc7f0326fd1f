import type { ByteString } from "../base/bytes.js";
import type { Engine } from "./engine.js";
import { TableWalk } from "./keyspace/table-walk.js";

/**
 * The engine's contents at the moment of construction, to be read at leisure while writes go on. It never reads the clock.
 * Several may be open at once. Each must be closed, or it keeps copying what changes.
 */
export class Snapshot {
  /** One for each database that had keys, in order. */
  readonly databases: readonly { readonly index: number; readonly walk: TableWalk }[];
  readonly functions: ReadonlyMap<ByteString, ByteString>;
  readonly moduleAuxRecords: readonly Uint8Array[];

  constructor(engine: Engine) {
    this.databases = engine.databases
      .filter((db) => db.table.size > 0)
      .map((db) => ({ index: db.index, walk: new TableWalk(db.table) }));
    this.functions = new Map(engine.functions);
    this.moduleAuxRecords = engine.moduleAuxRecords;
  }

  close(): void {
    for (const { walk } of this.databases) walk.close();
  }
}
