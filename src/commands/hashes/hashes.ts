import type { ByteString } from "../../base/bytes.js";
import type { Random } from "../../base/random.js";
import { type Args, type Command, wrongArity } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import { editHash, type Hash, readHash } from "../../engine/values/collections/hash.js";
import type { RecordParts } from "../../engine/values/collections/run.js";
import { mapReply, OK, pairsReply, type Reply } from "../../resp/reply.js";
import { int64Arg, refusal } from "../arguments.js";
import { parseSampleRequest, pickRanks, readPicks, scanHandler } from "../collections/sampling.js";
import { removeNames } from "../collections/taking.js";
import { growing, listing, reading, writing } from "../declare.js";
import { addToCounter, addToFloatCounter, longDoubleArg, storedFloat, storedInteger } from "../strings/counters.js";
import { logFieldDeadline } from "./field-deadlines.js";

function hset({ db }: Session, args: Args): number {
  if (args.length % 2 === 1) throw wrongArity(args[0]);
  const hash = editHash(db, args[1]);
  let added = 0;
  for (let at = 2; at < args.length; at += 2) {
    if (hash.set(args[at], args[at + 1])) added++;
    else hash.clearDeadline(args[at]);
  }
  hash.commit(db, args[1], "hset");
  return added;
}

function hmset(session: Session, args: Args): Reply {
  hset(session, args);
  return OK;
}

function hsetnx({ db }: Session, [, key, field, value]: Args): Reply {
  const hash = editHash(db, key);
  if (hash.has(field)) return 0;
  hash.set(field, value);
  hash.commit(db, key, "hset");
  return 1;
}

function hincrby({ db }: Session, [, key, field, stepArg]: Args): Reply {
  const step = int64Arg(stepArg);
  const hash = editHash(db, key);
  const current = storedInteger(hash.get(field) ?? "0", "hash value is not an integer");
  const sum = addToCounter(current, step);
  hash.set(field, String(sum));
  hash.commit(db, key, "hincrby");
  return sum;
}

function hincrbyfloat(session: Session, [, key, field, stepArg]: Args): Reply {
  const step = longDoubleArg(stepArg);
  if (step === "infinite") throw refusal("value is NaN or Infinity");
  const hash = editHash(session.db, key);
  const text = addToFloatCounter(storedFloat(hash.get(field) ?? "0", "hash value is not a float"), step);
  hash.set(field, text);
  // Another machine may round differently, so the log gets the result. Its HSET would drop the field's deadline.
  session.logAs(["HSET", key, field, text]);
  const deadlineMs = hash.deadlineOf(field);
  if (deadlineMs !== undefined) logFieldDeadline(session, key, deadlineMs, [field]);
  hash.commit(session.db, key, "hincrbyfloat");
  return text;
}

function hmget({ db }: Session, args: Args): Reply {
  const hash = readHash(db, args[1]);
  return args.slice(2).map((field) => hash.get(field) ?? null);
}

function listFields({ db }: Session, key: ByteString, parts: RecordParts): ByteString[] {
  const hash = readHash(db, key);
  if (hash.visibleSize === hash.size) return hash.read(0, hash.size, parts);
  const items: ByteString[] = [];
  for (let rank = 0; rank < hash.size; rank++) {
    if (!hash.isHiddenAt(rank)) items.push(...hash.read(rank, rank + 1, parts));
  }
  return items;
}

/** Where a replica hides most fields, drawing until a visible one turns up could take `size` draws for each pick. */
function pickVisibleRanks(random: Random, hash: Hash, count: number): number[] {
  const isVisible = (rank: number): boolean => !hash.isHiddenAt(rank);
  if (hash.visibleSize * 2 > hash.size) return pickRanks(random, hash.size, count, isVisible);
  const visible = pickRanks(random, hash.size, hash.size, isVisible);
  return pickRanks(random, visible.length, count).map((place) => visible[place]);
}

function hrandfield({ db, engine }: Session, args: Args): Reply {
  const { count, withValues } =
    args.length === 2 ? { count: -1, withValues: false } : parseSampleRequest(args, "WITHVALUES");
  const hash = readHash(db, args[1]);
  const ranks = pickVisibleRanks(engine.random, hash, count);
  if (withValues) return pairsReply(readPicks(hash, ranks, (rank) => hash.valueAt(rank)));
  const fields = readPicks(hash, ranks);
  return args.length === 2 ? (fields[0] ?? null) : fields;
}

const hscan = scanHandler<Hash>(
  readHash,
  (hash, cursor, { count, matches, withoutValues }, items) =>
    hash.scan(cursor, count, (field, value) => {
      if (!matches(field)) return;
      items.push(field);
      if (!withoutValues) items.push(value);
    }),
  "NOVALUES",
);

export const hashCommands: readonly Command[] = [
  growing("HSET", -4, "Stores fields, and counts the new ones.", hset),
  growing("HMSET", -4, "Stores fields.", hmset),
  growing("HSETNX", 4, "Stores a field unless it exists.", hsetnx),
  growing("HINCRBY", 4, "Adds to a field that is a 64-bit counter.", hincrby),
  growing("HINCRBYFLOAT", 4, "Adds to a field that is a decimal number.", hincrbyfloat),
  writing("HDEL", -3, "Deletes fields.", removeNames(editHash, "hdel")),
  reading("HGET", 3, "A field's value.", ({ db }, args) => readHash(db, args[1]).get(args[2]) ?? null),
  reading("HMGET", -3, "The values of several fields.", hmget),
  reading("HEXISTS", 3, "Whether a field exists.", ({ db }, args) => Number(readHash(db, args[1]).has(args[2]))),
  reading("HSTRLEN", 3, "The length of a field's value.", ({ db }, args) =>
    readHash(db, args[1]).valueLengthOf(args[2]),
  ),
  reading("HLEN", 2, "The number of fields.", ({ db }, args) => readHash(db, args[1]).visibleSize),
  listing("HKEYS", 2, "All the fields.", (session, args) => listFields(session, args[1], "names")),
  listing("HVALS", 2, "All the values.", (session, args) => listFields(session, args[1], "values")),
  reading("HGETALL", 2, "All the fields and values.", (session, args) =>
    mapReply(listFields(session, args[1], "both")),
  ),
  reading("HRANDFIELD", -2, "Random fields. A negative count, down to -1,000,000, allows repeats.", hrandfield),
  reading("HSCAN", -3, "Iterates over fields. One that is there throughout comes exactly once.", hscan),
];
