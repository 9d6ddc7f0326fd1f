/** What the commands that take items away share: several names or keys, counts, and waiting. */
import type { ByteString } from "../../base/bytes.js";
import { parseDouble } from "../../base/double.js";
import { INT64_MAX } from "../../base/int64.js";
import { type Args, type Command, type Handler, type KeyRange, keyword } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import type { Session } from "../../engine/session.js";
import type { Collection } from "../../engine/values/collections/collection.js";
import { NULL_ARRAY, type Reply } from "../../resp/reply.js";
import { checkedTimeout, integerArgInRange, notUnderstood, syntaxError } from "../arguments.js";
import { blocking, countedKeys, writing } from "../declare.js";

/** Pops from one key and logs that. Returns undefined if the key is missing. */
export type PopFromKey = (session: Session, key: ByteString) => Reply | undefined;

const KEYS_BEFORE_TIMEOUT: KeyRange = { first: 1, last: -2, step: 1 };

export const keyCountArg = (arg: ByteString): number =>
  integerArgInRange(arg, 1, INT64_MAX, "numkeys should be greater than 0");

/** Seconds, as milliseconds. Rounding up keeps a tiny timeout from becoming 0, which waits for ever. */
export function timeoutArg(arg: ByteString): number {
  const seconds = parseDouble(arg);
  if (seconds === undefined) throw notUnderstood("timeout is not a float or out of range");
  return checkedTimeout(Math.ceil(seconds * 1000));
}

/** Pops from the first key that is there. If none is, and there is a timeout, asks to run `args` again later. */
function popFirst(session: Session, args: Args, keys: Args, pop: PopFromKey, timeoutMs?: number): Reply {
  for (const key of keys) {
    const reply = pop(session, key);
    if (reply !== undefined) return reply;
  }
  if (timeoutMs !== undefined) session.blockRequest = { keys, timeoutMs, retryArgs: args };
  return NULL_ARRAY;
}

/** BLPOP and its like. */
export const blockingPop = (name: string, summary: string, pop: PopFromKey): Command =>
  blocking(
    name,
    -3,
    summary,
    (session, args) => popFirst(session, args, args.slice(1, -1), pop, timeoutArg(args[args.length - 1])),
    KEYS_BEFORE_TIMEOUT,
  );

/** LMPOP or ZMPOP, and its blocking form. `endArg` refuses a word that names no end. */
export function multiPops<End>(
  name: string,
  summary: string,
  endArg: (arg: ByteString) => End,
  popWithKey: (end: End, count: number) => PopFromKey,
): Command[] {
  const run = (session: Session, args: Args, keyCountAt: number): Reply => {
    const endAt = keyCountAt + 1 + keyCountArg(args[keyCountAt]);
    if (endAt >= args.length) throw syntaxError();
    const end = endArg(args[endAt]);
    const hasCount = endAt + 2 < args.length && keyword(args[endAt + 1]) === "COUNT";
    const count = hasCount ? integerArgInRange(args[endAt + 2], 1, INT64_MAX, "count should be greater than 0") : 1;
    if (args.length !== endAt + (hasCount ? 3 : 1)) throw syntaxError();
    const timeoutMs = keyCountAt === 1 ? undefined : timeoutArg(args[1]);
    return popFirst(session, args, args.slice(keyCountAt + 1, endAt), popWithKey(end, count), timeoutMs);
  };
  return [
    writing(name, -4, summary, (session, args) => run(session, args, 1), countedKeys(1)),
    blocking(`B${name}`, -5, `Like ${name}, but waits.`, (session, args) => run(session, args, 2), countedKeys(2)),
  ];
}

/** HDEL, SREM or ZREM. */
export const removeNames =
  (
    open: (db: Database, key: ByteString) => Collection & { delete(name: ByteString): boolean },
    event: string,
  ): Handler =>
  ({ db }, args) => {
    const value = open(db, args[1]);
    let removed = 0;
    for (let at = 2; at < args.length; at++) if (value.delete(args[at])) removed++;
    if (removed > 0) value.commit(db, args[1], event);
    return removed;
  };
