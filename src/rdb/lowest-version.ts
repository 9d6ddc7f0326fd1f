import type { Engine } from "../engine/engine.js";
import { TableWalk } from "../engine/keyspace/table-walk.js";
import type { HasTime } from "../engine/memory/memory.js";
import type { WritableVersion } from "./codec/format.js";
import { newerOf, OLDEST_WRITTEN_VERSION, VERSION_FOR_FUNCTIONS, VERSION_FOR_KEY_METADATA } from "./codec/versions.js";
import { lowestVersionOf } from "./value-writer.js";

/** So many can be judged at once, well within a slice. */
const MAX_OBJECTS_AT_ONCE = 512;
const ENTRIES_PER_CLOCK_READING = 256;

/**
 * Finds the lowest version that holds the engine's contents as they are now, since a file must start with it.
 * Only metadata and values that are objects can raise it. A table with many of those gets a walk of its own, in slices.
 */
export class LowestVersionSearch {
  /** Final once `advance` has returned true. */
  version: WritableVersion;
  private readonly walks: TableWalk[] = [];

  constructor(engine: Engine) {
    this.version = engine.functions.size > 0 ? VERSION_FOR_FUNCTIONS : OLDEST_WRITTEN_VERSION;
    for (const { table } of engine.databases) {
      if (table.metadata.size > 0) this.version = newerOf(this.version, VERSION_FOR_KEY_METADATA);
      const { objects } = table.handles;
      if (objects.length > MAX_OBJECTS_AT_ONCE) this.walks.push(new TableWalk(table));
      else for (const object of objects) this.version = newerOf(this.version, lowestVersionOf(object));
    }
  }

  advance(hasTime: HasTime): boolean {
    for (const walk of this.walks) {
      for (let count = 1; walk.advance(); count++) {
        const { object } = walk;
        if (object !== undefined) this.version = newerOf(this.version, lowestVersionOf(object));
        if ((object !== undefined || count % ENTRIES_PER_CLOCK_READING === 0) && !hasTime()) return false;
      }
    }
    return true;
  }

  close(): void {
    for (const walk of this.walks) walk.close();
  }
}
