import type { Args, DeclaredCommand } from "../command-table.js";
import type { Engine } from "../engine.js";
import type { Entry } from "../keyspace/entry.js";
import type { Table } from "../keyspace/table.js";
import type { HasTime } from "../memory/memory.js";

/** What an RDB file records of a key's use. */
export interface RecordedUsage {
  readonly idleSeconds?: number;
  readonly frequency?: number;
}

/** Where the engine asks about `maxmemory`. It sets no limit yet, and only stamps each key's last use. */
export class MemoryLimit {
  /** Which of the two a snapshot records for each key under the current policy, if any. */
  readonly recordedUsage: keyof RecordedUsage | undefined = undefined;

  constructor(engine: Engine) {
    const stamp = (table: Table, entry: Entry): void => table.setUsage(entry, engine.nowMs / 1000);
    const ignore = (): void => {};
    engine.usage = { added: stamp, accessed: stamp, moved: ignore, removing: ignore, tableRetired: ignore };
  }

  /** Makes room for a client's command, or throws OOM. */
  admit(_declared: DeclaredCommand, _args: Args): void {}

  /** Throws OOM if one value of this size could never fit. For commands whose result can outgrow their arguments. */
  checkValueFits(_valueBytes: number): void {}

  /** Runs as each outermost unit ends, after its effects are closed. */
  afterUnit(): void {}

  /** Whether `runSlice` has work. */
  get needsUpkeep(): boolean {
    return false;
  }

  /** Background eviction, inside a unit. */
  runSlice(_hasTime: HasTime): void {}

  /** For a snapshot that begins now: turns a usage word into the figure that `recordedUsage` names. */
  usageReader(): (usage: number) => number {
    return () => 0;
  }

  /** Applies what a file or RESTORE says of a key that was just inserted. */
  restoreUsage(_table: Table, _entry: Entry, _recorded: RecordedUsage): void {}
}
