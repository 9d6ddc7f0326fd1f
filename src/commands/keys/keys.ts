/** The commands that treat a key as a whole, whatever its type. */
import { type ByteString, copyBytes } from "../../base/bytes.js";
import { ALL_KEYS, type Args, type Command, keyword, ONE_KEY, TWO_KEYS } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import { type Entry, typeNameOf } from "../../engine/keyspace/entry.js";
import { MAX_KEY_BYTES } from "../../engine/keyspace/key-probe.js";
import type { StoredObject } from "../../engine/keyspace/stored-object.js";
import type { Session } from "../../engine/session.js";
import { OK, type Reply, StatusReply } from "../../resp/reply.js";
import { int32Arg, noSuchKey, refusal, syntaxError } from "../arguments.js";

const sameObjects = (): Error => refusal("source and destination objects are the same");

/** Adds a copy of an entry, with its deadline, under a key that is missing from `to`. A large value shares its blocks. */
function copyEntry(from: Database, entry: Entry, to: Database, key: ByteString): Entry {
  const source = from.table;
  const object = source.objectOf(entry);
  const lengthBytes = source.valueLengthOf(entry);
  const copy = object ? to.insertObject(key, object.clone()) : to.insert(key, source.tagOf(entry), lengthBytes);
  if (object === undefined) {
    const start = source.valueStartOf(entry);
    copyBytes(source.bufferOf(entry), start, start + lengthBytes, to.table.bufferOf(copy), to.table.valueStartOf(copy));
  }
  to.table.setDeadline(copy, source.exactDeadlineOf(entry));
  to.table.setMetadata(copy, source.metadataOf(entry));
  return copy;
}

function moveEntry(from: Database, entry: Entry, to: Database, key: ByteString): void {
  if (!from.table.holdsObject(entry)) {
    copyEntry(from, entry, to, key);
    from.table.remove(entry);
    return;
  }
  const deadlineMs = from.table.exactDeadlineOf(entry);
  const metadata = from.table.metadataOf(entry);
  const moved = to.insertObject(key, from.table.detach(entry) as StoredObject);
  to.table.setDeadline(moved, deadlineMs);
  to.table.setMetadata(moved, metadata);
}

/** Returns whether the key has the new name now. */
function rename({ db }: Session, [, key, newKey]: Args, mayReplace: boolean): boolean {
  const entry = db.lookupForWrite(key);
  if (entry === 0) throw noSuchKey();
  if (key === newKey) return mayReplace;
  if (!mayReplace && db.peek(newKey) !== 0) return false;
  db.remove(newKey);
  moveEntry(db, entry, db, newKey);
  db.changed(key, "g", "rename_from");
  db.changed(newKey, "g", "rename_to");
  return true;
}

function copy(session: Session, args: Args): Reply {
  const { db } = session;
  let target = db;
  let mayReplace = false;
  for (let at = 3; at < args.length; at++) {
    const option = keyword(args[at]);
    if (option === "REPLACE") mayReplace = true;
    else if (option === "DB" && at + 1 < args.length) target = session.engine.database(int32Arg(args[++at]));
    else throw syntaxError();
  }
  if (target === db && args[1] === args[2]) throw sameObjects();
  const entry = db.lookup(args[1]);
  if (entry === 0 || (!mayReplace && target.peek(args[2]) !== 0)) return 0;
  target.remove(args[2]);
  copyEntry(db, entry, target, args[2]);
  target.changed(args[2], "g", "copy_to");
  return 1;
}

/** Counts the keys for which `test` holds. */
function countKeys(args: Args, test: (key: ByteString) => boolean): number {
  let count = 0;
  for (let at = 1; at < args.length; at++) if (test(args[at])) count++;
  return count;
}

const deleteCommand = (name: string, summary: string): Command => ({
  name,
  arity: -2,
  flags: ["write", "blind"],
  keys: ALL_KEYS,
  summary,
  handler: ({ db }, args) =>
    countKeys(args, (key) => {
      const wasThere = key.length <= MAX_KEY_BYTES && db.remove(key);
      if (wasThere) db.changed(key, "g", "del");
      return wasThere;
    }),
});

export const keyCommands: readonly Command[] = [
  deleteCommand("DEL", "Deletes keys. Large values are freed in background slices."),
  deleteCommand("UNLINK", "The same as DEL."),
  {
    name: "EXISTS",
    arity: -2,
    flags: ["readonly"],
    keys: ALL_KEYS,
    summary: "Counts the keys that exist.",
    handler: ({ db }, args) => countKeys(args, (key) => db.inspect(key) !== 0),
  },
  {
    name: "TOUCH",
    arity: -2,
    flags: ["readonly"],
    keys: ALL_KEYS,
    summary: "Counts as a use of keys, for eviction.",
    handler: ({ db }, args) => countKeys(args, (key) => db.lookup(key) !== 0),
  },
  {
    name: "TYPE",
    arity: 2,
    flags: ["readonly"],
    keys: ONE_KEY,
    summary: "The type of a key's value.",
    handler({ db }, args) {
      const entry = db.inspect(args[1]);
      return new StatusReply(entry === 0 ? "none" : typeNameOf(db.table.typeOf(entry)));
    },
  },
  {
    name: "RENAME",
    arity: 3,
    flags: ["write"],
    keys: TWO_KEYS,
    summary: "Renames a key, replacing any other of that name.",
    handler(session, args) {
      rename(session, args, true);
      return OK;
    },
  },
  {
    name: "RENAMENX",
    arity: 3,
    flags: ["write"],
    keys: TWO_KEYS,
    summary: "Renames a key unless the new name is taken.",
    handler: (session, args) => Number(rename(session, args, false)),
  },
  {
    name: "COPY",
    arity: -3,
    flags: ["write", "denyoom", "other_database"],
    keys: TWO_KEYS,
    summary: "Copies a key, also to another database.",
    handler: copy,
  },
  {
    name: "MOVE",
    arity: 3,
    flags: ["write", "other_database"],
    keys: ONE_KEY,
    summary: "Moves a key to another database.",
    handler(session, args) {
      const { db } = session;
      const target = session.engine.database(int32Arg(args[2]));
      if (target === db) throw sameObjects();
      const entry = db.lookupForWrite(args[1]);
      if (entry === 0 || target.peek(args[1]) !== 0) return 0;
      moveEntry(db, entry, target, args[1]);
      db.changed(args[1], "g", "move_from");
      target.changed(args[1], "g", "move_to");
      return 1;
    },
  },
];
