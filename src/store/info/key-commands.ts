/** OBJECT and MEMORY: what a key is made of and how it has been used. None of them counts as a use. */
import { parseInt64 } from "../../base/int64.js";
import { integerArg, KEY_AFTER_SUBCOMMAND, refusal, syntaxError } from "../../commands/arguments.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import { type Entry, ValueType } from "../../engine/keyspace/entry.js";
import { collectionEncoding } from "../../engine/values/collections/encoding.js";
import { readString, stringLength } from "../../engine/values/strings.js";
import { OK, type Reply } from "../../resp/reply.js";

const MAX_EMBEDDED_STRING_BYTES = 44;
const AFTER_A_SWITCH =
  "Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust.";

/** The name that Redis would give it, since clients branch on those. */
function encodingOf(db: Database, entry: Entry): string {
  const type = db.table.typeOf(entry);
  if (type === ValueType.stream) return "stream";
  if (type === ValueType.array) return "sliced-array";
  if (type === ValueType.module) return "raw";
  if (type !== ValueType.string) return collectionEncoding(db, entry);
  if (stringLength(db, entry) > MAX_EMBEDDED_STRING_BYTES) return "raw";
  return parseInt64(readString(db, entry)) === undefined ? "embstr" : "int";
}

const aboutKey = (name: string, summary: string, describe: (db: Database, entry: Entry) => Reply): Command => ({
  name,
  arity: 3,
  flags: ["readonly"],
  keys: KEY_AFTER_SUBCOMMAND,
  summary,
  handler({ db }, args) {
    const entry = db.peek(args[2]);
    return entry === 0 ? null : describe(db, entry);
  },
});

export const objectCommands: readonly Command[] = [
  aboutKey("OBJECT ENCODING", "The encoding that Redis would name for a value.", encodingOf),
  aboutKey("OBJECT REFCOUNT", "Always 1: no key shares its entry.", () => 1),
  aboutKey("OBJECT IDLETIME", "Seconds since a key was last used.", ({ engine, table }, entry) => {
    const { idleSeconds } = engine.limit.usageOf(table, entry);
    if (idleSeconds !== undefined) return Math.floor(idleSeconds);
    throw refusal(`An LFU maxmemory policy is selected, idle time not tracked. ${AFTER_A_SWITCH}`);
  }),
  aboutKey("OBJECT FREQ", "A key's counter of uses, under an LFU policy.", ({ engine, table }, entry) => {
    const { frequency } = engine.limit.usageOf(table, entry);
    if (frequency !== undefined) return frequency;
    throw refusal(`An LFU maxmemory policy is not selected, access frequency not tracked. ${AFTER_A_SWITCH}`);
  }),
];

/** A segment of the index is between three eighths and three quarters full. */
const INDEX_BYTES_PER_KEY = 16;

function checkSamples(args: Args): void {
  for (let at = 3; at < args.length; at += 2) {
    if (keyword(args[at]) !== "SAMPLES" || at + 1 === args.length || integerArg(args[at + 1]) < 0) throw syntaxError();
  }
}

export const memoryCommands: readonly Command[] = [
  {
    name: "MEMORY USAGE",
    arity: -3,
    flags: ["readonly"],
    keys: KEY_AFTER_SUBCOMMAND,
    summary: "The bytes that a key and its value take. The whole value is measured, whatever SAMPLES says.",
    handler({ db, engine }, args) {
      checkSamples(args);
      const entry = db.peek(args[2]);
      return entry === 0 ? null : db.table.sizeBytesOf(entry) + INDEX_BYTES_PER_KEY + engine.limit.records.bytesPerKey;
    },
  },
  {
    name: "MEMORY PURGE",
    arity: 2,
    flags: [],
    summary: "Frees at once what was deleted and would have been freed in background slices.",
    handler({ engine }) {
      while (engine.memory.releaseSome());
      return OK;
    },
  },
];
