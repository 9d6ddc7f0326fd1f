/** Entries in the store: reading one, writing one with its tags, and removing them. Values are still encoded here. */
import type { ByteString, RawBuffer } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { allOf, type MaybePromise, runSteps, type Steps, wait } from "../base/maybe-promise.js";
import type { Args } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { isExpired, ValueType } from "../engine/keyspace/entry.js";
import { viewString } from "../engine/values/strings.js";
import type { Reply } from "../resp/reply.js";
import { type Backend, type Claim, withoutErrors } from "../store/calls/backend.js";
import { asyncPagesOf, pagesOf } from "../store/calls/scan.js";
import { FOR_EVER_MS } from "./options.js";
import {
  badEntry,
  type Encoded,
  formatEntry,
  parseBytes,
  parseEntry,
  type StoredEntry,
  type TagToken,
  tokensOf,
} from "./stored-form.js";
import type { End, Tags } from "./tags.js";

/** What a key held. */
export interface Found {
  /** Or why it is none. */
  readonly entry: StoredEntry | Error;
  readonly isFresh: boolean;
  /** On the backend's clock. Infinity where there is none, or it was not asked for. */
  readonly deadlineMs: number;
  /** Only where it came over a socket. */
  readonly bytes?: ByteString;
}

export interface NewEntry {
  readonly encoded: Encoded;
  readonly ttlMs: number;
  readonly staleMs: number;
  readonly tags: readonly string[];
}

/** How a load stores its value. */
export interface Conditions {
  readonly claim: Claim;
  readonly onlyIfMissing: boolean;
  /** Asked once the tokens are taken. */
  isStillWanted(): Steps<boolean>;
}

const NEVER_MS = Number.POSITIVE_INFINITY;
const KEYS_PER_PAGE = 250;

const unreadable = (cause: unknown, bytes?: ByteString): Found => ({
  entry: badEntry(cause),
  isFresh: false,
  deadlineMs: NEVER_MS,
  bytes,
});

function parseLocal(bytes: RawBuffer, start: number, end: number, deadlineMs: number, nowMs: number): Found {
  try {
    const entry = parseEntry(bytes, start, end);
    return { entry, isFresh: deadlineMs - nowMs >= entry.staleMs, deadlineMs };
  } catch (cause) {
    return unreadable(cause);
  }
}

/** GET and PTTL in one lookup, with no copy of the bytes but the payload's. */
export function readLocal(db: Database, key: ByteString): Found | undefined {
  const { engine } = db;
  const nowMs = engine.readClock();
  const { table } = db;
  const found = table.find(engine.probe.load(key));
  engine.stats.commands++;
  // As in `getText`, a live string that lies in its entry needs no unit.
  const deadlineMs = found !== 0 && table.tagOf(found) === ValueType.string ? table.deadlineOf(found) : undefined;
  if (deadlineMs === undefined || isExpired(deadlineMs, nowMs))
    return engine.inUnit("client", () => readInUnit(db, key));
  engine.stats.keyspaceHits++;
  engine.usage.read(table, found);
  const start = table.valueStartOf(found);
  return parseLocal(table.bufferOf(found), start, start + table.valueLengthOf(found), deadlineMs, nowMs);
}

function readInUnit(db: Database, key: ByteString): Found | undefined {
  const found = db.lookup(key);
  if (found === 0) return undefined;
  if (db.table.typeOf(found) !== ValueType.string) return unreadable("It is not a string.");
  const bytes = viewString(db, found);
  return parseLocal(bytes, 0, bytes.length, db.table.deadlineOf(found), db.engine.nowMs);
}

export class Entries {
  constructor(
    private readonly backend: Backend,
    private readonly tags: Tags,
  ) {}

  /** Asks for the deadline only where an entry is likely to need it, or turns out to. */
  *readRemote(key: ByteString, withDeadline: boolean): Steps<Found | undefined> {
    const { backend } = this;
    let [leftMs, bytes]: readonly Reply[] = [-1, null];
    try {
      if (withDeadline)
        [leftMs, bytes] = withoutErrors(
          yield* wait(
            backend.sendUnit([
              ["PTTL", key],
              ["GET", key],
            ]),
          ),
        );
      else bytes = yield* wait(backend.send(["GET", key]));
    } catch (error) {
      if (error instanceof CommandError && error.code === "WRONGTYPE") return unreadable("It is not a string.");
      throw error;
    }
    if (typeof bytes !== "string") return undefined;
    let entry: StoredEntry;
    try {
      entry = parseBytes(bytes);
    } catch (cause) {
      return unreadable(cause, bytes);
    }
    if (entry.staleMs > 0 && !withDeadline) return yield* this.readRemote(key, true);
    const lifetimeMs = leftMs === -1 ? NEVER_MS : Number(leftMs);
    return { entry, isFresh: lifetimeMs >= entry.staleMs, deadlineMs: backend.now() + lifetimeMs, bytes };
  }

  /** Gives whether it was stored, which only `conditions` can prevent. Throws if the store refuses it. */
  *write(key: ByteString, { encoded, tags, ...times }: NewEntry, conditions?: Conditions): Steps<boolean> {
    const isLasting = times.ttlMs >= FOR_EVER_MS;
    const staleMs = isLasting ? 0 : Math.ceil(Math.min(times.staleMs, FOR_EVER_MS));
    const end = this.endOf(Math.min(times.ttlMs, FOR_EVER_MS), staleMs);
    const tokens = tags.length === 0 ? [] : yield* this.tags.take(tags, end);
    let unused: readonly TagToken[] = tokens;
    try {
      if (conditions !== undefined && !(yield* conditions.isStillWanted())) return false;
      const set = ["SET", key, formatEntry(encoded, staleMs, tokens)];
      if (!isLasting) set.push(end.isAbsolute ? "PXAT" : "PX", end.ms);
      if (conditions?.onlyIfMissing) set.push("NX");
      const commands: Args[] = [["GET", key], set];
      // A new record is used twice, by ZADD and PEXPIRE. If its entry were used less, LFU would keep records over entries.
      if (tokens.length > 0) commands.push(["TOUCH", key]);
      const replies = yield* wait(conditions ? conditions.claim.finish(commands) : this.backend.sendUnit(commands));
      if (replies === undefined || withoutErrors([replies[1]])[0] === null) return false;
      unused = tokensOf(replies[0]);
      return true;
    } finally {
      if (unused.length > 0) yield* this.tags.giveBack(unused);
    }
  }

  /** Gives whether the key was there. */
  *remove(key: ByteString, claim?: Claim): Steps<boolean> {
    const commands = [
      ["GET", key],
      ["DEL", key],
    ];
    const [old, count] = (yield* wait(claim ? claim.finish(commands) : this.backend.sendUnit(commands))) ?? [];
    yield* this.tags.giveBack(tokensOf(old));
    return count === 1;
  }

  removeAll(prefix: string): MaybePromise<void> {
    const { backend } = this;
    const options = { match: `${prefix.replace(/[\\*?[\]]/g, "\\$&")}*`, count: KEYS_PER_PAGE };
    const send = backend.send.bind(backend);
    const removePage = (keys: readonly ByteString[]): MaybePromise<unknown> =>
      allOf(keys.map((key) => runSteps(this.remove(key))));
    if (backend.mode === "sync") {
      for (const keys of pagesOf(send, options)) removePage(keys);
      return;
    }
    return (async () => {
      for await (const keys of backend.scanPages?.(options) ?? asyncPagesOf(send, options)) await removePage(keys);
    })();
  }

  /** Left to the store, `ttlJitter` would take a share of the stale time out of the fresh time, and end records early. */
  private endOf(ttlMs: number, staleMs: number): End {
    const { ttlJitter = 0 } = this.backend;
    const lifetimeMs = Math.ceil(ttlMs * (1 - ttlJitter * Math.random())) + staleMs;
    return { isAbsolute: ttlJitter > 0, ms: String(ttlJitter > 0 ? this.backend.now() + lifetimeMs : lifetimeMs) };
  }
}
