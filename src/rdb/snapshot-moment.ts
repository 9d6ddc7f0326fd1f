/**
 * Why a master's snapshot holds no expired key, and is still safe under a log or a replica: a skip is a real expiry.
 *
 * Were the writer to pass over a key that is still in memory, a later INCR or PERSIST in the log would meet a missing
 * key on replay. So what is due is expired first, with its DEL in the log, and the writer never reads the clock.
 */
import { endOfUnit, nextTurn } from "../base/slices.js";
import type { Engine } from "../engine/engine.js";
import { expireDue } from "../engine/expiry/due-keys.js";
import type { HasTime } from "../engine/memory/memory.js";
import { runSlice, type SliceOptions } from "./slice-options.js";

/**
 * Fixes a time, expires in slices all that is due before it, and calls `begin` in the turn in which that ends, outside
 * any command. `begin` is to note where the log stands and make an RdbSnapshot. A replica expires nothing.
 */
export async function atSnapshotMoment<Result>(
  engine: Engine,
  begin: () => Result,
  options: SliceOptions = {},
): Promise<Result> {
  if (engine.isInUnit) await endOfUnit(); // The command or transaction that asked ends first.
  const momentMs = engine.now();
  while (!runSlice(options, (hasTime) => expireSome(engine, momentMs, hasTime))) await nextTurn();
  options.signal?.throwIfAborted(); // A listener to those expiries may have closed the cache.
  return begin();
}

function expireSome(engine: Engine, momentMs: number, hasTime: HasTime): boolean {
  engine.beginUnit("client");
  try {
    return expireDue(engine, momentMs, hasTime);
  } finally {
    try {
      engine.endUnit();
    } catch {
      // A log that cannot be written has said so by event. A snapshot is the way out of that, so it must go on.
    }
  }
}
