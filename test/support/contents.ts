/**
 * Everything that a server holds, read through ordinary commands, so that ebbdb and Redis can be compared.
 *
 * A source is an Engine, or anything with a `call(...args)` that answers in RespClient's form: what `startRedis` or
 * `testEngine` returns, or a RespClient. Reading leaves that connection on database 0.
 */
import { expect } from "vitest";
import { inPairs } from "../../src/base/reply.js";
import { DATABASE_COUNT, Engine } from "../../src/engine/engine.js";
import { Session } from "../../src/engine/session.js";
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

/** Leaves out how the entries are cut into nodes, and when consumers were last seen, which no log records. */
async function readStream(call, key) {
  const stream = asObject(await call("XINFO", "STREAM", key, "FULL", "COUNT", 0));
  return {
    length: stream.length,
    lastId: stream["last-generated-id"],
    maxDeletedId: stream["max-deleted-entry-id"],
    entriesAdded: stream["entries-added"],
    entries: stream.entries,
    groups: stream.groups.map(asObject).map((group) => ({
      name: group.name,
      lastId: group["last-delivered-id"],
      entriesRead: group["entries-read"],
      pending: group.pending.map(([id, consumer, deliveryTimeMs, count]) => ({ id, consumer, deliveryTimeMs, count })),
      consumers: group.consumers.map(asObject).map(({ name, pending }) => [name, pending.map(([id]) => id)]),
    })),
  };
}

/** Redis keeps the sign of a zero score in one of its encodings and drops it in the other. */
async function readSortedSet(call, key) {
  const pairs = inPairs(await call("ZRANGE", key, 0, -1, "WITHSCORES"));
  return pairs.map(([member, score]) => [member, score === "-0" ? "0" : score]);
}

const VALUE_READERS = {
  string: (call, key) => call("GET", key),
  list: (call, key) => call("LRANGE", key, 0, -1),
  set: async (call, key) => (await call("SMEMBERS", key)).sort(),
  zset: readSortedSet,
  hash: readHash,
  stream: readStream,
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
  const readKey = async (key) => {
    const [type, deadlineMs] = await Promise.all([call("TYPE", key), call("PEXPIRETIME", key)]);
    const value = await VALUE_READERS[type]?.(call, key, hasFieldDeadlines);
    return deadlineMs === -1 ? { type, value } : { type, deadlineMs, value };
  };

  const contents = {};
  const indexes = Array.from({ length: DATABASE_COUNT }, (_, index) => index);
  const listings = await Promise.all(indexes.map((index) => Promise.all([call("SELECT", index), call("KEYS", "*")])));
  for (const [index, [, keys]] of listings.entries()) {
    if (keys.length === 0) continue;
    const [, ...values] = await Promise.all([call("SELECT", index), ...keys.sort().map(readKey)]);
    for (const [i, key] of keys.entries()) contents[`db${index} ${JSON.stringify(key)}`] = values[i];
  }
  await call("SELECT", 0);
  for (const library of (await call("FUNCTION", "LIST", "WITHCODE")).map(asObject)) {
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

/**
 * Fails unless two sources hold the same keys, values, deadlines and libraries. Returns those contents.
 * Times must be equal, unless each side worked them out from its own clock: then give `clockSkewMs`.
 */
export async function expectSameContents(actual, expected, { clockSkewMs = 0, message } = {}) {
  const [found, wanted] = await Promise.all([readContents(actual), readContents(expected)]);
  expect(clockSkewMs === 0 ? found : alignTimes(found, wanted, clockSkewMs), message).toEqual(wanted);
  return wanted;
}
