import type { ByteString } from "../../base/bytes.js";
import { INT64_MAX } from "../../base/int64.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import { editList, type List, readList } from "../../engine/values/collections/list.js";
import { OK, type Reply } from "../../resp/reply.js";
import { integerArg, integerArgInRange, nonNegativeArg, noSuchKey, refusal, syntaxError } from "../arguments.js";
import { clampIndexes } from "../collections/ranges.js";
import { growing, reading, writing } from "../declare.js";

function rankOfIndex({ size }: List, arg: ByteString): number | undefined {
  const index = integerArg(arg);
  const rank = index < 0 ? size + index : index;
  return rank >= 0 && rank < size ? rank : undefined;
}

function lindex({ db }: Session, args: Args): Reply {
  const list = readList(db, args[1]);
  const rank = list.size === 0 ? undefined : rankOfIndex(list, args[2]);
  return rank === undefined ? null : list.nameAt(rank);
}

function lset({ db }: Session, [, key, index, item]: Args): Reply {
  const list = editList(db, key);
  if (list.size === 0) throw noSuchKey();
  const rank = rankOfIndex(list, index);
  if (rank === undefined) throw refusal("index out of range");
  list.removeRanks(rank, rank + 1);
  list.insert(rank, item);
  list.commit(db, key, "lset");
  return OK;
}

function linsert({ db }: Session, [, key, side, pivot, item]: Args): Reply {
  const isAfter = keyword(side) === "AFTER";
  if (!isAfter && keyword(side) !== "BEFORE") throw syntaxError();
  const list = editList(db, key);
  const { size } = list;
  for (let rank = 0; rank < size; rank++) {
    if (!list.hasItemAt(rank, pivot)) continue;
    list.insert(isAfter ? rank + 1 : rank, item);
    list.commit(db, key, "linsert");
    return size + 1;
  }
  return size === 0 ? 0 : -1;
}

function lrange({ db }: Session, args: Args): Reply {
  const first = integerArg(args[2]);
  const last = integerArg(args[3]);
  const list = readList(db, args[1]);
  const { start, end } = clampIndexes(first, last, list.size);
  return list.read(start, end);
}

function ltrim(session: Session, args: Args): Reply {
  const first = integerArg(args[2]);
  const last = integerArg(args[3]);
  const list = editList(session.db, args[1]);
  const { size } = list;
  if (size === 0) return OK;
  const { start, end } = clampIndexes(first, last, size);
  list.removeRanks(end, size);
  list.removeRanks(0, start);
  list.commit(session.db, args[1], "ltrim");
  // As in Redis, a trim that removes nothing is an event but no effect.
  if (end - start === size) session.hasLogged = true;
  return OK;
}

function lrem({ db }: Session, [, key, countArg, item]: Args): Reply {
  const count = db.engine.isReplaying ? integerArg(countArg) : integerArgInRange(countArg, -INT64_MAX, INT64_MAX);
  const list = editList(db, key);
  const { size } = list;
  let removed = 0;
  for (let seen = 0; seen < size && (count === 0 || removed < Math.abs(count)); seen++) {
    const rank = count < 0 ? size - 1 - seen : seen - removed;
    if (!list.hasItemAt(rank, item)) continue;
    list.removeRanks(rank, rank + 1);
    removed++;
  }
  if (removed > 0) list.commit(db, key, "lrem");
  return removed;
}

interface PositionOptions {
  /** Which match comes first, counting from 1, or from -1 at the tail. */
  rank: number;
  /** 0 is all of them, and undefined one that is not in an array. */
  count: number | undefined;
  maxLength: number;
}

function parsePositionOptions(args: Args): PositionOptions {
  const options: PositionOptions = { rank: 1, count: undefined, maxLength: 0 };
  for (let at = 3; at < args.length; at += 2) {
    const option = at + 1 < args.length ? keyword(args[at]) : "";
    if (option === "RANK") options.rank = integerArgInRange(args[at + 1], -INT64_MAX, INT64_MAX);
    else if (option === "COUNT") options.count = nonNegativeArg(args[at + 1], "COUNT can't be negative");
    else if (option === "MAXLEN") options.maxLength = nonNegativeArg(args[at + 1], "MAXLEN can't be negative");
    else throw syntaxError();
    if (options.rank === 0) {
      throw refusal(
        "RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list",
      );
    }
  }
  return options;
}

function lpos({ db }: Session, args: Args): Reply {
  const { rank, count, maxLength } = parsePositionOptions(args);
  const list = readList(db, args[1]);
  const wanted = count === 0 ? list.size : (count ?? 1);
  const length = Math.min(list.size, maxLength || list.size);
  const indexes: number[] = [];
  for (let seen = 0, matches = 0; seen < length && indexes.length < wanted; seen++) {
    const index = rank < 0 ? list.size - 1 - seen : seen;
    if (list.hasItemAt(index, args[2]) && ++matches >= Math.abs(rank)) indexes.push(index);
  }
  return count === undefined ? (indexes[0] ?? null) : indexes;
}

/** The commands that work anywhere in a list. */
export const listCommands: readonly Command[] = [
  reading("LLEN", 2, "The length of a list.", ({ db }, args) => readList(db, args[1]).size),
  reading("LINDEX", 3, "The item at an index.", lindex),
  reading("LRANGE", 4, "The items between two indexes.", lrange),
  reading("LPOS", -3, "The indexes at which an item stands.", lpos),
  growing("LSET", 4, "Replaces the item at an index.", lset),
  growing("LINSERT", 5, "Adds an item before or after another.", linsert),
  writing("LTRIM", 4, "Keeps only the items between two indexes.", ltrim),
  writing("LREM", 4, "Removes items that equal a value.", lrem),
];
