/**
 * Everything that a server holds, read through ordinary commands, so that ebbdb and Redis can be compared.
 *
 * A source is an Engine, or anything with a `call(...args)` that answers in RespClient's form: what `startRedis` or
 * `testEngine` returns, or a RespClient. Reading leaves that connection on database 0.
 */
import { expect } from "vitest";
import { formatDouble, parseDouble } from "../../src/base/double.js";
import { DEFAULT_DATABASE_COUNT, Engine } from "../../src/engine/engine.js";
import { Session } from "../../src/engine/session.js";
import { inPairs } from "../../src/resp/reply.js";
import { callerFor } from "./engine.js";

const byFirstItem = ([a], [b]) => (a < b ? -1 : 1);
const asObject = (flat) => Object.fromEntries(inPairs(flat));

async function readHash(call, key, hasFieldDeadlines) {
  const pairs = inPairs(await call("HGETALL", key)).sort(byFirstItem);
  for (let at = 0; hasFieldDeadlines && at < pairs.length; at += 1000) {
    const batch = pairs.slice(at, at + 1000);
    const deadlines = await call("HPEXPIRETIME", key, "FIELDS", batch.length, ...batch.map(([field]) => field));
    for (const [i, deadlineMs] of deadlines.entries()) if (deadlineMs >= 0) batch[i].push({ deadlineMs });
  }
  return pairs;
}

export const UNUSED_IDEMPOTENCE = {
  "idmp-duration": 100,
  "idmp-maxsize": 100,
  "pids-tracked": 0,
  "iids-tracked": 0,
  "iids-added": 0,
  "iids-duplicates": 0,
};

/** Nothing for a stream that does not use it, whether or not the server knows of it. */
function idempotenceOf(stream) {
  const used = Object.entries(UNUSED_IDEMPOTENCE).filter(([name, unused]) => (stream[name] ?? unused) !== unused);
  return used.length === 0 ? {} : { idempotence: Object.fromEntries(used.map(([name]) => [name, stream[name]])) };
}

/** Leaves out how the entries are cut into nodes, and when consumers were last seen, which no log records. */
async function readStream(call, key) {
  const stream = asObject(await call("XINFO", "STREAM", key, "FULL", "COUNT", 0));
  return {
    length: stream.length,
    lastId: stream["last-generated-id"],
    maxDeletedId: stream["max-deleted-entry-id"],
    entriesAdded: stream["entries-added"],
    entries: stream.entries,
    ...idempotenceOf(stream),
    groups: stream.groups.map(asObject).map((group) => ({
      name: group.name,
      lastId: group["last-delivered-id"],
      entriesRead: group["entries-read"],
      ...(group["nacked-count"] > 0 && { releasedCount: group["nacked-count"] }),
      pending: group.pending.map(([id, consumer, deliveryTimeMs, count]) => ({ id, consumer, deliveryTimeMs, count })),
      consumers: group.consumers.map(asObject).map(({ name, pending }) => [name, pending.map(([id]) => id)]),
    })),
  };
}

/** Redis keeps the sign of a zero score in one of its encodings and drops it in the other. Versions differ in their digits. */
async function readSortedSet(call, key) {
  const pairs = inPairs(await call("ZRANGE", key, 0, -1, "WITHSCORES"));
  return pairs.map(([member, score]) => [member, formatDouble(parseDouble(score) + 0)]);
}

const VALUE_READERS = {
  string: (call, key) => call("GET", key),
  list: (call, key) => call("LRANGE", key, 0, -1),
  set: async (call, key) => (await call("SMEMBERS", key)).sort(),
  zset: readSortedSet,
  hash: readHash,
  stream: readStream,
  array: async (call, key) => ({
    elements: await call("ARSCAN", key, 0, 2n ** 64n - 2n),
    next: await call("ARNEXT", key),
  }),
};

/** An object from `db0 "key"` to `{ type, deadlineMs, value }`, and from `library "name"` to its source. */
export async function readContents(source) {
  const send = source instanceof Engine ? callerFor(new Session(source)) : (...args) => source.call(...args);
  const call = async (...args) => {
    const reply = await send(...args);
    if (reply?.error) throw new Error(`reading the contents: ${args[0]} gave ${reply.error}`);
    return reply;
  };
  const hasFieldDeadlines = !/unknown command/.test((await send("HPEXPIRETIME")).error);
  // Redis 6.2 has no functions, and only tells how long a key has left.
  const isBefore7 = /unknown command/.test((await send("PEXPIRETIME")).error);
  const readDeadline = async (key) => {
    if (!isBefore7) return call("PEXPIRETIME", key);
    const leftMs = await call("PTTL", key);
    return leftMs < 0 ? leftMs : Date.now() + Number(leftMs);
  };
  const readKey = async (key) => {
    const [type, deadlineMs] = await Promise.all([call("TYPE", key), readDeadline(key)]);
    const value = await VALUE_READERS[type]?.(call, key, hasFieldDeadlines);
    return deadlineMs === -1 ? { type, value } : { type, deadlineMs, value };
  };

  const contents = {};
  const indexes = Array.from({ length: DEFAULT_DATABASE_COUNT }, (_, index) => index);
  const listings = await Promise.all(indexes.map((index) => Promise.all([call("SELECT", index), call("KEYS", "*")])));
  for (const [index, [, keys]] of listings.entries()) {
    if (keys.length === 0) continue;
    const [, ...values] = await Promise.all([call("SELECT", index), ...keys.sort().map(readKey)]);
    for (const [i, key] of keys.entries()) contents[`db${index} ${JSON.stringify(key)}`] = values[i];
  }
  await call("SELECT", 0);
  for (const library of (isBefore7 ? [] : await call("FUNCTION", "LIST", "WITHCODE")).map(asObject)) {
    contents[`library ${JSON.stringify(library.library_name)}`] = library.library_code;
  }
  return contents;
}

/** `actual`, with each time that is within `skewMs` of its counterpart in `expected` replaced by that. */
function alignTimes(actual, expected, skewMs) {
  if (typeof actual !== "object" || actual === null || typeof expected !== "object" || expected === null) return actual;
  if (Array.isArray(actual)) return actual.map((item, i) => alignTimes(item, expected[i], skewMs));
  const align = ([name, value]) => {
    const isClose = name.endsWith("Ms") && Math.abs(Number(value) - Number(expected[name])) <= skewMs;
    return [name, isClose ? expected[name] : alignTimes(value, expected[name], skewMs)];
  };
  return Object.fromEntries(Object.entries(actual).map(align));
}

const without = (names, contents) =>
  names.length === 0
    ? contents
    : JSON.parse(
        JSON.stringify(contents, (name, value) =>
          names.includes(name) ? undefined : typeof value === "bigint" ? String(value) : value,
        ),
      );

/**
 * Fails unless two sources hold the same keys, values, deadlines and libraries. Returns those contents.
 * Times must be equal, unless each side worked them out from its own clock: then give `clockSkewMs`.
 * `ignoring` names parts of values that are not compared, such as "entriesRead".
 */
export async function expectSameContents(actual, expected, { clockSkewMs = 0, message, ignoring = [] } = {}) {
  const both = await Promise.all([readContents(actual), readContents(expected)]);
  const [found, wanted] = both.map((contents) => without(ignoring, contents));
  expect(clockSkewMs === 0 ? found : alignTimes(found, wanted, clockSkewMs), message).toEqual(wanted);
  return wanted;
}
