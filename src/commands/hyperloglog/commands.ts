import type { ByteString } from "../../base/bytes.js";
import { narrowInt64 } from "../../base/int64.js";
import { ALL_KEYS, type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import { type Entry, ValueType } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { editString, putString, viewString } from "../../engine/values/strings.js";
import { OK, type Reply, StatusReply } from "../../resp/reply.js";
import { inErrorText, KEY_AFTER_SUBCOMMAND, notUnderstood, refusal } from "../arguments.js";
import { changedWithoutEvent } from "../changes.js";
import { growing, reading } from "../declare.js";
import { estimateCount, observe } from "./estimate.js";
import {
  bodyOf,
  cachedCountOf,
  checkSketch,
  EMPTY_SKETCH,
  isDense,
  putCachedCount,
  SketchEditor,
  unionOf,
} from "./sketch.js";
import { runBytes, runLength, runValue } from "./sparse.js";

const sketchAt = (db: Database, entry: Entry): Buffer =>
  entry === 0 ? EMPTY_SKETCH : checkSketch(viewString(db, entry));

const readSketches = (db: Database, keys: Args): Buffer[] =>
  keys.map((key) => sketchAt(db, db.lookup(key, ValueType.string)));

/** `edit` returns whether it changed anything. A missing key is made in any case. Returns whether either happened. */
function updateSketch(db: Database, key: ByteString, edit: (editor: SketchEditor) => boolean): boolean {
  const entry = db.lookupForWrite(key, ValueType.string);
  const bytes = sketchAt(db, entry);
  const isInPlace = isDense(bytes);
  const editor = new SketchEditor(isInPlace ? editString(db, key, entry, 0) : bytes);
  if (!edit(editor) && entry !== 0) return false;
  const result = editor.resultWithStaleCount();
  if (!isInPlace) putString(db, key, entry, result);
  db.changed(key, "$", "pfadd");
  return true;
}

function add({ db }: Session, args: Args): Reply {
  const observations = args.slice(2).map(observe);
  const raiseAll = (editor: SketchEditor): boolean =>
    observations.filter(({ index, rank }) => editor.raise(index, rank)).length > 0;
  return Number(updateSketch(db, args[1], raiseAll));
}

function merge({ db }: Session, args: Args): Reply {
  const sketches = readSketches(db, args.slice(1));
  const registers = unionOf(sketches);
  const needsDense = sketches.some(isDense);
  updateSketch(db, args[1], (editor) => {
    if (needsDense) editor.makeDense();
    for (const [index, value] of registers.entries()) if (value > 0) editor.raise(index, value);
    return true;
  });
  return OK;
}

function countOfOne({ db, engine }: Session, key: ByteString): bigint {
  const entry = db.lookup(key, ValueType.string);
  const bytes = sketchAt(db, entry);
  const cached = cachedCountOf(bytes);
  if (cached !== undefined) return cached;
  const count = estimateCount(unionOf([bytes]));
  // Caching the count is a write, so a read skips it wherever writes are refused.
  if (engine.isReplaying || (engine.role === "master" && engine.writeRefusal() === undefined)) {
    putCachedCount(editString(db, key, entry, 0), count);
    changedWithoutEvent(db, key);
  }
  return count;
}

function count(session: Session, args: Args): Reply {
  const keys = args.slice(1);
  const estimate =
    keys.length === 1 ? countOfOne(session, keys[0]) : estimateCount(unionOf(readSketches(session.db, keys)));
  return narrowInt64(BigInt.asIntN(64, estimate));
}

function describeRuns(runs: Buffer): ByteString {
  const words: string[] = [];
  for (let at = 0; at < runs.length; at += runBytes(runs, at)) {
    const zeroMark = runBytes(runs, at) === 1 ? "z:" : "Z:";
    words.push(`${runValue(runs, at) === 0 ? zeroMark : `v:${runValue(runs, at)},`}${runLength(runs, at)}`);
  }
  return words.join(" ");
}

function debug({ db }: Session, [, subcommand, key]: Args): Reply {
  const entry = db.lookupForWrite(key, ValueType.string);
  if (entry === 0) throw refusal("The specified key does not exist");
  const bytes = sketchAt(db, entry);
  const wasDense = isDense(bytes);
  const action = keyword(subcommand);
  if (action === "ENCODING") return new StatusReply(wasDense ? "dense" : "sparse");
  if (action === "DECODE") {
    if (wasDense) throw refusal("HLL encoding is not sparse");
    return describeRuns(bodyOf(bytes));
  }
  if (action !== "GETREG" && action !== "TODENSE")
    throw notUnderstood(`Unknown PFDEBUG subcommand '${inErrorText(subcommand)}'`);
  const editor = new SketchEditor(bytes);
  editor.makeDense();
  if (!wasDense) {
    putString(db, key, entry, editor.result());
    changedWithoutEvent(db, key);
  }
  return action === "GETREG" ? [...unionOf([editor.result()])] : Number(!wasDense);
}

export const hyperLogLogCommands: readonly Command[] = [
  growing("PFADD", -2, "Adds elements to a HyperLogLog.", add),
  reading(
    "PFCOUNT",
    -2,
    "Estimates how many distinct elements were added. Logged when it refreshes the cached count.",
    count,
    ALL_KEYS,
  ),
  {
    name: "PFMERGE",
    arity: -2,
    flags: ["write", "denyoom", "fills_first_key"],
    keys: ALL_KEYS,
    summary: "Merges HyperLogLogs into the first.",
    handler: merge,
  },
  {
    name: "PFDEBUG",
    arity: 3,
    flags: ["write", "denyoom", "admin"],
    keys: KEY_AFTER_SUBCOMMAND,
    summary: "ENCODING, DECODE, GETREG or TODENSE of a HyperLogLog.",
    handler: debug,
  },
];
