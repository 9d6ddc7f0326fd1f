import { CommandError, messageOf, NotUnderstoodError } from "../base/errors.js";
import { ALL_KEYS, type Args, type Command, wrongArity } from "../engine/command-table.js";
import { expiredPartsOf } from "../engine/keyspace/due-entries.js";
import type { QueuedCommands, Session, WatchedKey } from "../engine/session.js";
import { NULL_ARRAY, OK, type Reply } from "../resp/reply.js";
import { refusal } from "./arguments.js";

function endTransaction(session: Session): void {
  session.queue = undefined;
  session.unwatchAll();
}

/** Ends MULTI and WATCH, and returns what was queued. */
function takeQueue(session: Session, commandName: string): QueuedCommands {
  const { queue } = session;
  if (queue === undefined) throw refusal(`${commandName} without MULTI`);
  endTransaction(session);
  return queue;
}

function expiredPartsNow({ db, key }: Omit<WatchedKey, "expiredParts">): number {
  const entry = db.table.find(db.engine.probe.load(key));
  return entry === 0 ? 0 : expiredPartsOf(db.table, entry, db.engine.nowMs);
}

function abortedBy(cause: unknown): CommandError {
  const Refusal = cause instanceof NotUnderstoodError ? NotUnderstoodError : CommandError;
  return new Refusal(`EXECABORT Transaction discarded because of: ${messageOf(cause).replace(/^ERR /, "")}`, { cause });
}

function exec(session: Session, args: Args): Reply {
  const { engine } = session;
  if (args.length > 1) {
    endTransaction(session);
    throw abortedBy(wrongArity("EXEC"));
  }
  const isStale =
    session.watchedKeyChanged || session.watched.some((each) => expiredPartsNow(each) > each.expiredParts);
  const { calls, hasError } = takeQueue(session, "EXEC");
  if (hasError) throw new CommandError("EXECABORT Transaction discarded because of previous errors.");
  try {
    // The role, the disk or the memory may have changed since the commands were queued.
    for (const { declared, args } of calls) engine.admit(declared, args, session.db);
  } catch (cause) {
    throw abortedBy(cause);
  }
  if (isStale) return NULL_ARRAY;
  const replies = calls.map(({ declared, args }) => {
    try {
      return engine.run(session, declared, args);
    } catch (error) {
      if (error instanceof CommandError) return error;
      throw error;
    }
  });
  session.blockRequest = undefined; // Nothing waits inside a transaction.
  session.hasLogged = true; // Each command has logged itself.
  return replies;
}

function watch(session: Session, args: Args): Reply {
  if (session.queue !== undefined) throw refusal("WATCH inside MULTI is not allowed");
  const { db } = session;
  for (const key of args.slice(1)) {
    db.peek(key); // A key that has expired already goes now, so that its removal does not count as a change.
    if (db.watchers.add(key, session)) session.watched.push({ db, key, expiredParts: expiredPartsNow({ db, key }) });
  }
  return OK;
}

export const transactionCommands: readonly Command[] = [
  {
    name: "MULTI",
    arity: 1,
    flags: ["no_queue"],
    summary: "Starts queueing commands.",
    handler(session) {
      if (session.queue !== undefined) throw refusal("MULTI calls can not be nested");
      session.queue = { calls: [], hasError: false };
      return OK;
    },
  },
  {
    name: "EXEC",
    arity: -1, // The handler refuses arguments, because that must also end the transaction.
    flags: ["no_queue"],
    summary: "Runs the queued commands as one unit.",
    handler: exec,
  },
  {
    name: "DISCARD",
    arity: 1,
    flags: ["no_queue"],
    summary: "Drops the queued commands.",
    handler(session) {
      takeQueue(session, "DISCARD");
      return OK;
    },
  },
  {
    name: "WATCH",
    arity: -2,
    flags: ["no_queue"],
    keys: ALL_KEYS,
    summary: "Makes the next EXEC fail if one of the keys changes or expires first.",
    handler: watch,
  },
  {
    name: "UNWATCH",
    arity: 1,
    flags: [],
    summary: "Stops watching keys.",
    handler(session) {
      session.unwatchAll();
      return OK;
    },
  },
];
