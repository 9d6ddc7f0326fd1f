/**
 * Keeps a cache that is opening near its limit, when its files hold much more.
 *
 * Invariant: the keys that stay have the values that a full replay would give them, and none goes while there would
 * have been room for it. So the hash of each evicted key is remembered. A later command on such a key alone is passed
 * over, since that key is gone anyway. Anything else that could have read it spoils the load, as does a log that
 * shrinks again, and the caller must then start afresh without shedding.
 */
import { type Args, type DeclaredCommand, keyPositionsOf } from "../command-table.js";
import type { Database } from "../database.js";
import type { Engine } from "../engine.js";
import { expireDue } from "../expiry/due-keys.js";
import type { Entry } from "../keyspace/entry.js";
import { KeyIndex } from "../keyspace/key-index.js";
import { Memory } from "../memory/memory.js";

/** "partial": the files now hold keys that memory lacks, so a log must be rewritten before anything is added to it. */
export type LoadOutcome = "whole" | "partial" | "spoiled";

/** A SET is blind too while it has no option but a deadline. */
const isBlind = ({ command: { flags } }: DeclaredCommand, args: Args): boolean =>
  flags.includes("blind") ||
  (flags.includes("overwrites") && (args.length === 3 || (args.length === 5 && /^[EP]X/i.test(args[3]))));

export class LoadShedder {
  private isSpoiled = false;
  /** A set of hashes, outside the engine's account. */
  private readonly shed = new KeyIndex(new Memory(0));

  /** The engine is empty, and has no log yet. `finish` must follow, unless the engine is disposed of. */
  constructor(private readonly engine: Engine) {
    if (engine.limit.isLimited && engine.usage.declaration.scope !== undefined) engine.shedder = this;
  }

  /** Runs between units. */
  shedExcess(): void {
    const { limit, removals, role } = this.engine;
    if (this.isSpoiled || role !== "master" || !limit.isFarExceeded) return;
    removals.toggle(this.remember, true);
    while (limit.isFarExceeded && limit.evictForLoad());
    removals.toggle(this.remember, false);
  }

  /** Whether to pass over a command of the log. Overwrites `engine.probe`. */
  skips(declared: DeclaredCommand, args: Args, { table }: Database): boolean {
    if (this.shed.count === 0) return false;
    const { flags } = declared.command;
    this.isSpoiled ||= flags.includes("reads_by_pattern") || flags.includes("runs_script"); // Either may read any key.
    if (this.isSpoiled) return declared.isWrite || flags.includes("runs_script");
    if (!declared.isWrite || isBlind(declared, args)) return false;
    const { probe, usage } = this.engine;
    const keys = keyPositionsOf(declared.command, args).map((at) => args[at] ?? "");
    const lacksKey = keys.some((key) => table.find(probe.load(key)) === 0 && this.shed.hasHash(probe.hash >>> 1));
    // A `volatile-` policy may not evict a key that was persisted.
    const isHarmless = keys.length === 1 && usage.declaration.scope !== "volatile";
    this.isSpoiled = lacksKey && !isHarmless;
    return lacksKey || this.isSpoiled;
  }

  /** After "spoiled" the engine is empty again. */
  finish(): LoadOutcome {
    const { engine, shed } = this;
    engine.shedder = undefined;
    if (shed.count === 0) return "whole";
    while (shed.releaseLastSegment());
    if (!this.isSpoiled) engine.inUnit("client", () => expireDue(engine, engine.nowMs, () => true));
    while (engine.memory.releaseSome());
    if (!this.isSpoiled && engine.limit.isExceeded) return "partial";
    engine.clear();
    engine.stats.evictedKeys = engine.stats.expiredKeys = 0; // Those keys are about to come back.
    return "spoiled";
  }

  private readonly remember = (_reason: unknown, { table }: Database, entry: Entry): void => {
    const hash = table.hashOf(entry) >>> 1;
    this.shed.addUnderNewHash(hash, 1);
  };
}
