/** The commands that read an array by index. */

import { type Args, type Command, keyword, wrongArity } from "../../engine/command-table.js";
import { chargeString } from "../../engine/memory/reply-budget.js";
import type { Session } from "../../engine/session.js";
import { indexOfElement, MAX_ARRAY_INDEX } from "../../engine/values/sparse-array.js";
import { mapReply, type Reply } from "../../resp/reply.js";
import { integerArg, noSuchKey, refusal, syntaxError } from "../arguments.js";
import { reading } from "../declare.js";
import { arrayToRead, ascending, elementsOf, indexArg, indexReply, limitArg } from "./access.js";

/** Gaps are part of ARGETRANGE's reply, so a tiny array could give one of any size. */
const MAX_RANGE_ITEMS = 1_000_000;

function getMany({ db }: Session, args: Args): Reply[] {
  const array = arrayToRead(db, args[1]);
  return args.slice(2).map((arg) => {
    const index = indexArg(arg);
    return array?.get(index) ?? null;
  });
}

function getRange({ db }: Session, args: Args): Reply {
  const [start, end] = [indexArg(args[2]), indexArg(args[3])];
  const array = arrayToRead(db, args[1]);
  const [low, high] = ascending(start, end);
  if (high - low >= MAX_RANGE_ITEMS) throw refusal(`range exceeds maximum of ${MAX_RANGE_ITEMS} items`);
  const length = Number(high - low) + 1;
  chargeString(8 * length);
  const items = new Array<Reply>(length).fill(null);
  for (const run of elementsOf(array, start, end)) items[Math.abs(Number(indexOfElement(run) - start))] = run.value();
  return items;
}

function scan({ db }: Session, args: Args): Reply {
  const [start, end] = [indexArg(args[2]), indexArg(args[3])];
  if (args.length !== 4 && args.length !== 6) throw wrongArity("ARSCAN");
  if (args.length === 6 && keyword(args[4]) !== "LIMIT") throw syntaxError();
  const limit = args.length === 6 ? limitArg(args[5]) : undefined;
  const items: Reply[] = [];
  for (const run of elementsOf(arrayToRead(db, args[1]), start, end)) {
    if (items.push([indexReply(indexOfElement(run)), run.value()]) === limit) break;
  }
  return items;
}

/** Walks back from the last insert, or else from the end, and wraps round as a ring does. */
function lastItems({ db }: Session, args: Args): Reply {
  const count = integerArg(args[2], "invalid COUNT");
  if (count <= 0) return [];
  if (args.length > 4) throw wrongArity("ARLASTITEMS");
  if (args.length === 4 && keyword(args[3]) !== "REV") throw syntaxError();
  const array = arrayToRead(db, args[1]);
  if (array === undefined) return [];
  const { length } = array;
  let index = array.nextIndex;
  const items = Array.from({ length: Math.min(count, array.count) }, () => {
    index = (index === 0n ? length : index) - 1n;
    return array.get(index) ?? null;
  });
  return args.length === 4 ? items : items.reverse();
}

function next({ db }: Session, args: Args): Reply {
  const index = arrayToRead(db, args[1])?.nextIndex ?? 0n;
  return index > MAX_ARRAY_INDEX ? null : indexReply(index);
}

function describe({ db }: Session, args: Args): Reply {
  if (args.length > 3 || (args.length === 3 && keyword(args[2]) !== "FULL")) throw syntaxError();
  const array = arrayToRead(db, args[1]);
  if (array === undefined) throw noSuchKey();
  const nextIndex = array.nextIndex > MAX_ARRAY_INDEX ? 0n : array.nextIndex;
  return mapReply(["count", array.count, "len", indexReply(array.length), "next-insert-index", indexReply(nextIndex)]);
}

export const arrayReadingCommands: readonly Command[] = [
  reading("ARGET", 3, "The value at an index.", (session, args) => getMany(session, args)[0]),
  reading("ARMGET", -3, "The values at several indexes.", getMany),
  reading("ARGETRANGE", 4, "The values in a range of indexes, with nil for each gap.", getRange),
  reading("ARSCAN", -4, "The indexes and values in a range, without the gaps.", scan),
  reading("ARLASTITEMS", -3, "The values that were inserted last.", lastItems),
  reading("ARCOUNT", 2, "The number of values.", ({ db }, args) => arrayToRead(db, args[1])?.count ?? 0),
  reading("ARLEN", 2, "The highest index, plus one.", ({ db }, args) =>
    indexReply(arrayToRead(db, args[1])?.length ?? 0n),
  ),
  reading("ARNEXT", 2, "Where ARINSERT goes on.", next),
  reading("ARINFO", -2, "An array's count, length and next index.", describe),
];
