/**
 * What namespaces ask of an engine, as hidden commands. Each runs where the data is, in one unit, so a guest needs one
 * round trip for it. As with a script, the log gets the plain commands that it ran.
 *
 * The engine removes a tag's record with its last entry. So a record that is made here has no deadline and counts no
 * entries, and a write with a tag that is in use does not change it, which would end every copy that rests on it.
 */
import { type ByteString, toName } from "../base/bytes.js";
import { runSteps } from "../base/maybe-promise.js";
import {
  ALL_KEYS,
  type Args,
  type Command,
  type CommandFlag,
  type CommandTable,
  ONE_KEY,
} from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { type Entry, isExpired, ValueType } from "../engine/keyspace/entry.js";
import type { Session } from "../engine/session.js";
import { NO_TOKENS, recordKeyOf, type TagToken } from "../engine/tags/records.js";
import { headerOf, tokensIn } from "../engine/tags/tag-keeper.js";
import { readString } from "../engine/values/strings.js";
import type { Reply } from "../resp/reply.js";
import { newSessionIn } from "../store/calls/unit.js";
import { type Found, foundOf, NO_ENTRY, timesOf } from "./entries.js";
import { InvalidationLog, type Sender } from "./invalidations.js";
import { clearingKeyOf, newToken } from "./layout.js";
import { Encoding, formatEntry } from "./stored-form.js";

const KEYS_PER_DEL = 1000;

/** A key that is not due changes nothing that a log or a listener could hear of, so finding it needs no unit. */
function liveEntryOf(db: Database, key: ByteString): Entry {
  const { engine, table } = db;
  const entry = table.find(engine.probe.load(key));
  if (entry === 0 || !isExpired(table.deadlineOf(entry), engine.nowMs)) return entry;
  engine.inUnit("client", () => db.peek(key));
  return 0;
}

/** Counts as a use of the keys, which must be there. For reads that a copy has answered. */
export function noteUse(db: Database, keys: readonly ByteString[]): void {
  const { engine, table } = db;
  for (const key of keys) {
    const entry = table.find(engine.probe.load(key));
    if (entry !== 0) engine.usage.read(table, entry);
  }
}

function holdsTokens(db: Database, tokens: readonly TagToken[], isUse: boolean): boolean {
  for (const [tag, token] of tokens) {
    const record = liveEntryOf(db, recordKeyOf(tag));
    if (!tokensIn(db, record)?.has(token)) return false;
    if (isUse) db.engine.usage.read(db.table, record);
  }
  return true;
}

/** Reads straight from the engine's memory. */
export function readLocal(db: Database, key: ByteString): Found | undefined {
  const { engine } = db;
  const nowMs = engine.readClock();
  const entry = liveEntryOf(db, key);
  if (entry === 0) return void db.noteMiss(engine.probe.load(key));
  const { table } = db;
  const header = headerOf(db, entry);
  if (header === undefined) return NO_ENTRY;
  const { encoding, staleMs, tokens, lengthBytes } = header;
  if (!holdsTokens(db, tokens, true)) return void db.noteMiss(engine.probe.load(key));
  engine.stats.keyspaceHits++;
  engine.usage.read(table, entry);
  const bytes = readString(db, entry).slice(lengthBytes);
  return foundOf({ encoding, bytes, staleMs, tokens }, table.deadlineOf(entry) - nowMs);
}

/** Null, or the entry's bytes and its PTTL. A key that holds no entry has no bytes. */
function toReply(found: Found | undefined): Reply {
  if (found === undefined) return null;
  const { entry, freshForMs } = found;
  if (entry instanceof Error) return ["", -1];
  const leftMs = freshForMs === Number.POSITIVE_INFINITY ? -1 : freshForMs + entry.staleMs;
  return [formatEntry(entry, entry.staleMs, entry.tokens), leftMs];
}

/** On a session of its own, since the caller's may be inside EXEC. All that it sends is in the running unit. */
function senderIn(caller: Session): Sender {
  const { engine, db } = caller;
  const session = newSessionIn(db);
  const send = (args: Args): Reply => engine.execute(session, args);
  caller.hasLogged = true;
  return { send, sendUnit: (commands) => commands.map(send), now: () => engine.nowMs };
}

function takeToken(db: Database, sender: Sender, key: ByteString): string {
  const tokens = tokensIn(db, db.lookupForWrite(key, ValueType.zset));
  const token = tokens?.nameAt(tokens.size - 1) ?? newToken();
  if (tokens?.score(token) === Number.POSITIVE_INFINITY) return token;
  sender.send(["ZADD", key, "inf", token]);
  if (tokens !== undefined) sender.send(["PERSIST", key]);
  return token;
}

function store(session: Session, args: Args): Reply {
  const { engine, db } = session;
  const [, key, encoding, bytes, ttl, stale, moment] = args;
  const tags = args.length > 7 ? [...new Set(args.slice(7))].map(toName) : [];
  const sender = senderIn(session);
  const isLoaded = moment !== "" && tags.length > 0;
  if (isLoaded && runSteps(new InvalidationLog(sender).standing(tags, Number(moment))) === "expired") return 0;
  // Left to SET, jitter would take a share of the stale time out of the fresh time.
  const share = engine.ttlJitter === 0 ? 1 : 1 - engine.ttlJitter * engine.random();
  const { staleMs, lifetimeMs } = timesOf(Number(ttl) * share, Number(stale));
  const set = (tokens: readonly TagToken[]): void => {
    const entry = formatEntry({ encoding, bytes }, staleMs, tokens);
    const isLasting = lifetimeMs === Number.POSITIVE_INFINITY;
    sender.send(isLasting ? ["SET", key, entry] : ["SET", key, entry, "PXAT", String(engine.nowMs + lifetimeMs)]);
  };
  if (tags.length === 0) set(NO_TOKENS);
  else {
    const keys = tags.map(recordKeyOf);
    engine.tags.holding(db, keys, () => set(tags.map((tag, i) => [tag, takeToken(db, sender, keys[i])])));
  }
  engine.tags.settle(db);
  return 1;
}

function look(session: Session, [, key, logMs]: Args): Reply {
  const found = readLocal(session.db, key);
  if (found !== undefined && found !== NO_ENTRY) return [1, toReply(found)];
  try {
    const moment = logMs === "0" ? null : runSteps(new InvalidationLog(senderIn(session)).moment(Number(logMs)));
    return [0, toReply(found), moment as number | null];
  } catch {
    return [0, toReply(found), null]; // The load asks again, and reports the refusal.
  }
}

function freshKeysFrom({ db, nowMs }: Session, [, start]: Args): Reply {
  const { table } = db;
  const keys = db.engine.tags.entriesFrom(db, start).map((entry) => table.keyOf(entry));
  return keys.filter((key) => {
    const entry = liveEntryOf(db, key);
    const header = entry === 0 ? undefined : headerOf(db, entry);
    if (header === undefined || header.encoding === Encoding.marker) return false;
    return table.deadlineOf(entry) - nowMs >= header.staleMs && holdsTokens(db, header.tokens, false);
  });
}

function clear(session: Session, [, prefix]: Args): Reply {
  const { engine, db } = session;
  const sender = senderIn(session);
  const keys = engine.tags.entriesFrom(db, prefix).map((entry) => db.table.keyOf(entry));
  keys.push(clearingKeyOf(prefix));
  for (let at = 0; at < keys.length; at += KEYS_PER_DEL) {
    sender.send(["DEL", ...keys.slice(at, at + KEYS_PER_DEL)]);
    engine.tags.settle(db);
    engine.splitUnit();
  }
  return null;
}

const READS: readonly CommandFlag[] = ["hidden", "noscript", "not_served", "readonly"];
const WRITES: readonly CommandFlag[] = ["hidden", "noscript", "not_served", "write"];

const ENTRY_COMMANDS: readonly Command[] = [
  {
    name: "EBB.READ",
    arity: -2,
    flags: READS,
    keys: ALL_KEYS,
    summary: "KEY...: the entries whose tags stand.",
    handler(session, args) {
      session.hasLogged = true;
      return args.slice(1).map((key) => toReply(readLocal(session.db, key)));
    },
  },
  {
    name: "EBB.LOOK",
    arity: 3,
    flags: READS,
    keys: ONE_KEY,
    summary: "KEY LOG_MS: whether the entry answers, the entry, and the moment for a load with tags.",
    handler: look,
  },
  {
    name: "EBB.KEYS",
    arity: 2,
    flags: READS,
    summary: "START: the keys of the fresh entries that begin so.",
    handler: freshKeysFrom,
  },
  {
    name: "EBB.STORE",
    arity: -7,
    flags: WRITES,
    keys: ONE_KEY,
    summary: "KEY ENCODING BYTES TTL_MS STALE_MS MOMENT TAG...: stores, unless a tag was invalidated since the moment.",
    handler: store,
  },
  {
    name: "EBB.DELETE",
    arity: 2,
    flags: WRITES,
    keys: ONE_KEY,
    summary: "KEY: removes an entry, and the records that it was the last of.",
    handler(session, [, key]) {
      const count = senderIn(session).send(["DEL", key]) as number;
      session.engine.tags.settle(session.db);
      return count;
    },
  },
  { name: "EBB.CLEAR", arity: 2, flags: WRITES, summary: "PREFIX: empties a namespace.", handler: clear },
  {
    name: "EBB.INVALIDATE",
    arity: -4,
    flags: WRITES,
    summary: "STALE_MS KEEP_COUNT KEEP... TAG...: invalidates tags.",
    handler(session, [, staleMs, keepCount, ...names]) {
      const all = names.map(toName);
      const invalidation = {
        staleMs: Number(staleMs),
        keep: all.slice(0, Number(keepCount)),
        tags: all.slice(Number(keepCount)),
      };
      runSteps(new InvalidationLog(senderIn(session)).invalidate(invalidation));
      return null;
    },
  },
];

const equipped = new WeakSet<CommandTable>();

export function addEntryCommands(table: CommandTable): CommandTable {
  if (!equipped.has(table)) equipped.add(table.add("generic", ENTRY_COMMANDS));
  return table;
}
