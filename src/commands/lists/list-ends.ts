/** Lists as queues: pushing, popping and moving at their ends. */
import type { ByteString } from "../../base/bytes.js";
import { type Args, type Command, type Handler, keyword, TWO_KEYS, wrongArity } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import { editList, type List } from "../../engine/values/collections/list.js";
import { NULL_ARRAY, type Reply } from "../../resp/reply.js";
import { nonNegativeArg, syntaxError } from "../arguments.js";
import { blockingPop, multiPops, type PopFromKey, timeoutArg } from "../collections/taking.js";
import { blockingAndGrowing, growing, writing } from "../declare.js";

interface End {
  readonly popCommand: string;
  readonly pushEvent: string;
  readonly popEvent: string;
}

const LEFT: End = { popCommand: "LPOP", pushEvent: "lpush", popEvent: "lpop" };
const RIGHT: End = { popCommand: "RPOP", pushEvent: "rpush", popEvent: "rpop" };

function endArg(arg: ByteString): End {
  if (keyword(arg) === "LEFT") return LEFT;
  if (keyword(arg) === "RIGHT") return RIGHT;
  throw syntaxError();
}

const put = (list: List, end: End, item: ByteString): void => list.insert(end === LEFT ? 0 : list.size, item);

/** The items in the order in which they come off. */
function take(list: List, end: End, maxCount: number): ByteString[] {
  const count = Math.min(maxCount, list.size);
  const start = end === LEFT ? 0 : list.size - count;
  const items = list.read(start, start + count);
  list.removeRanks(start, start + count);
  return end === LEFT ? items : items.reverse();
}

const push =
  (end: End, mayCreate: boolean): Handler =>
  ({ db }, args) => {
    const list = editList(db, args[1]);
    if (list.size === 0 && !mayCreate) return 0;
    for (let at = 2; at < args.length; at++) put(list, end, args[at]);
    const { size } = list;
    list.commit(db, args[1], end.pushEvent);
    return size;
  };

/** Undefined if the key is missing. */
function popItems({ db }: Session, key: ByteString, end: End, count: number): ByteString[] | undefined {
  const list = editList(db, key);
  if (list.size === 0) return undefined;
  const items = take(list, end, count);
  if (count > 0) list.commit(db, key, end.popEvent);
  return items;
}

const pop =
  (end: End): Handler =>
  (session, args) => {
    if (args.length > 3) throw wrongArity(end.popCommand);
    if (args.length === 2) return popItems(session, args[1], end, 1)?.[0] ?? null;
    return popItems(session, args[1], end, nonNegativeArg(args[2])) ?? NULL_ARRAY;
  };

/** For the pops that choose among keys. With no count, the one item is not in an array. */
const popWithKey =
  (end: End, count?: number): PopFromKey =>
  (session, key) => {
    const items = popItems(session, key, end, count ?? 1);
    if (items === undefined) return undefined;
    session.logAs(count === undefined ? [end.popCommand, key] : [end.popCommand, key, String(items.length)]);
    return [key, count === undefined ? items[0] : items];
  };

function move({ db }: Session, [, key, targetKey]: Args, from: End, to: End): ByteString | null {
  const source = editList(db, key);
  if (source.size === 0) return null;
  const target = targetKey === key ? source : editList(db, targetKey);
  const [item] = take(source, from, 1);
  put(target, to, item);
  if (target === source) db.changed(key, "l", to.pushEvent);
  else target.commit(db, targetKey, to.pushEvent);
  source.commit(db, key, from.popEvent);
  return item;
}

/** Logged as the command that does not wait, which is its name without the B. */
function moveOrWait(session: Session, args: Args, from: End, to: End): Reply {
  const timeoutMs = timeoutArg(args[args.length - 1]);
  const item = move(session, args, from, to);
  if (item === null) session.blockRequest = { keys: [args[1]], timeoutMs, retryArgs: args };
  else session.logAs([keyword(args[0]).slice(1), ...args.slice(1, -1)]);
  return item;
}

const lmove: Handler = (session, args) => move(session, args, endArg(args[3]), endArg(args[4]));
const blmove: Handler = (session, args) => moveOrWait(session, args, endArg(args[3]), endArg(args[4]));
const rpoplpush: Handler = (session, args) => move(session, args, RIGHT, LEFT);
const brpoplpush: Handler = (session, args) => moveOrWait(session, args, RIGHT, LEFT);

export const listEndCommands: readonly Command[] = [
  growing("LPUSH", -3, "Adds items at the head of a list.", push(LEFT, true)),
  growing("RPUSH", -3, "Adds items at the tail of a list.", push(RIGHT, true)),
  growing("LPUSHX", -3, "Like LPUSH, if the list exists.", push(LEFT, false)),
  growing("RPUSHX", -3, "Like RPUSH, if the list exists.", push(RIGHT, false)),
  writing("LPOP", -2, "Takes items from the head of a list.", pop(LEFT)),
  writing("RPOP", -2, "Takes items from the tail of a list.", pop(RIGHT)),
  blockingPop("BLPOP", "Takes the head of the first list that has one, or waits.", popWithKey(LEFT)),
  blockingPop("BRPOP", "Takes the tail of the first list that has one, or waits.", popWithKey(RIGHT)),
  ...multiPops("LMPOP", "Takes items from the first list that has any.", endArg, popWithKey),
  growing("LMOVE", 5, "Moves an item from an end of one list to an end of another.", lmove, TWO_KEYS),
  growing("RPOPLPUSH", 3, "Moves the tail of one list to the head of another.", rpoplpush, TWO_KEYS),
  blockingAndGrowing("BLMOVE", 6, "Like LMOVE, but waits.", blmove, TWO_KEYS),
  blockingAndGrowing("BRPOPLPUSH", 4, "Like RPOPLPUSH, but waits.", brpoplpush, TWO_KEYS),
];
