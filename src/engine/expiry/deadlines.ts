/**
 * Invariant: a deadline is an absolute Unix time, in memory and in every file we write.
 * Why: the log may be replayed days later, and a stored "60 seconds" would start counting again at each restart.
 */

import { CommandError } from "../../base/errors.js";
import { addInt64, type Int64, multiplyInt64 } from "../../base/int64.js";
import type { Session } from "../session.js";

/** How a time is given, by the name of SET's option for it. */
export type TimeForm = "EX" | "PX" | "EXAT" | "PXAT";

export const isTimeForm = (word: string): word is TimeForm =>
  word === "EX" || word === "PX" || word === "EXAT" || word === "PXAT";

export const invalidExpireTime = (commandName: string): Error =>
  new CommandError(`ERR invalid expire time in '${commandName.toLowerCase()}' command`);

export function toDeadline(session: Session, amount: Int64, form: TimeForm, commandName: string): Int64 {
  let deadlineMs = form === "EX" || form === "EXAT" ? multiplyInt64(amount, 1000) : amount;
  if (deadlineMs !== undefined && (form === "EX" || form === "PX")) {
    deadlineMs = addInt64(session.nowMs, withJitter(session, deadlineMs));
  }
  if (deadlineMs === undefined) throw invalidExpireTime(commandName);
  return deadlineMs;
}

/** Jitter only ever shortens a TTL, so a key never outlives what its writer asked for. */
function withJitter({ engine }: Session, ttlMs: Int64): Int64 {
  if (engine.ttlJitter === 0 || engine.isReplaying || typeof ttlMs !== "number" || ttlMs <= 0) return ttlMs;
  return ttlMs - Math.floor(ttlMs * engine.ttlJitter * engine.random());
}

/** Whether a new deadline deletes its key at once. In history it never does: the master's own DEL will follow. */
export const deletesAtOnce = (session: Session, deadlineMs: Int64): boolean =>
  deadlineMs <= session.nowMs && !session.engine.isReplaying;
