/** The commands that work on a whole database. */
import type { ByteString } from "../../base/bytes.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import { isWhollyExpired } from "../../engine/keyspace/due-entries.js";
import { type Entry, typeNameOf } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { OK, type Reply } from "../../resp/reply.js";
import { int32Arg, syntaxError } from "../arguments.js";
import { cursorArg, parseScanOptions, patternMatcher } from "../scan-options.js";

/** A replica that holds only expired keys has none to offer, and cannot remove them. */
const MAX_RANDOM_KEY_DRAWS = 100;

function flush(session: Session, args: Args, databases: readonly Database[]): Reply {
  if (args.length > 2 || (args.length === 2 && !["SYNC", "ASYNC"].includes(keyword(args[1])))) throw syntaxError();
  const { engine } = session;
  for (const db of databases) {
    engine.stats.changes += db.table.size;
    if (db.table.size > 0) db.exchangeTable(engine.newTable()).retire();
  }
  engine.stats.changes++; // A flush is logged even when there was nothing to remove.
  return OK;
}

function swap(first: Database, second: Database): void {
  // An expired key that arrives where a missing one is watched is no change, so it goes first.
  for (const key of first.watchers.byKey.keys()) second.peek(key);
  for (const key of second.watchers.byKey.keys()) first.peek(key);
  first.exchangeTable(second.exchangeTable(first.table));
}

/** A sweep may meet thousands of expired keys. As in Redis, their DELs are logged one by one, and not as a transaction. */
function isAliveInSweep(db: Database, entry: Entry): boolean {
  const isAlive = db.isAlive(entry);
  db.engine.splitUnit();
  return isAlive;
}

function scan({ db }: Session, args: Args): Reply {
  const cursor = cursorArg(args[1]);
  const { count, matches, typeName } = parseScanOptions(args, 2, "TYPE");
  const entries: Entry[] = [];
  const nextCursor = db.table.index.scan(cursor, count, entries);
  const keys = entries
    .filter(
      (entry) =>
        isAliveInSweep(db, entry) && (typeName === undefined || typeName === typeNameOf(db.table.typeOf(entry))),
    )
    .map((entry) => db.table.keyOf(entry));
  return [String(nextCursor), keys.filter(matches)];
}

function allKeys({ db: { table }, nowMs }: Session, args: Args): Reply {
  const matches = patternMatcher(args[1]);
  const entries: Entry[] = [];
  table.index.scan(0, table.size, entries);
  const keys: ByteString[] = [];
  for (const entry of entries) {
    const key = table.keyOf(entry);
    if (!isWhollyExpired(table, entry, nowMs) && matches(key)) keys.push(key);
  }
  return keys;
}

function randomKey({ db, engine }: Session): Reply {
  for (let draw = 0; db.table.size > 0 && (engine.role === "master" || draw < MAX_RANDOM_KEY_DRAWS); draw++) {
    const entry = db.table.index.randomEntry(engine.random);
    if (isAliveInSweep(db, entry)) return db.table.keyOf(entry);
  }
  return null;
}

export const databaseCommands: readonly Command[] = [
  {
    name: "SELECT",
    arity: 2,
    flags: [],
    summary: "Chooses a database.",
    handler(session, args) {
      session.db = session.engine.database(int32Arg(args[1]));
      return OK;
    },
  },
  {
    name: "SWAPDB",
    arity: 3,
    flags: ["write", "every_key", "other_database"],
    summary: "Exchanges the contents of two databases.",
    handler(session, args) {
      const indexes = [int32Arg(args[1], "invalid first DB index"), int32Arg(args[2], "invalid second DB index")];
      const [first, second] = indexes.map((index) => session.engine.database(index));
      if (first !== second) swap(first, second);
      session.engine.stats.changes++;
      return OK;
    },
  },
  {
    name: "FLUSHDB",
    arity: -1,
    flags: ["write", "every_key"],
    summary: "Empties the database at once. Its memory is freed in background slices.",
    handler: (session, args) => flush(session, args, [session.db]),
  },
  {
    name: "FLUSHALL",
    arity: -1,
    flags: ["write", "every_key", "other_database"],
    summary: "Empties every database.",
    handler: (session, args) => flush(session, args, session.engine.databases),
  },
  {
    name: "DBSIZE",
    arity: 1,
    flags: ["readonly"],
    summary: "Counts the keys, with expired ones that are not yet freed.",
    handler: ({ db }) => db.table.size,
  },
  {
    name: "KEYS",
    arity: 2,
    flags: ["readonly", "unordered"],
    summary: "Every key that matches a pattern.",
    handler: allKeys,
  },
  { name: "SCAN", arity: -2, flags: ["readonly"], summary: "Goes through the keys a few at a time.", handler: scan },
  { name: "RANDOMKEY", arity: 1, flags: ["readonly"], summary: "A key drawn at random.", handler: randomKey },
];
