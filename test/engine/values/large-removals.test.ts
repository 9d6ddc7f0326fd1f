/** Removals that take a cheaper way when they are large must give what the plain way gives. */
import { expect, test } from "vitest";
import { expectSameContents } from "../../support/contents.js";
import { testEngine } from "../../support/engine.js";

const SIZE = 6000;
const numbers = Array.from({ length: SIZE }, (_, i) => i);

function expectAllMemoryBack({ engine, call }, usedBefore) {
  call("DEL", ...call("KEYS", "*"));
  while (engine.memory.releaseSome());
  expect(engine.memory.usedBytes).toBe(usedBefore);
}

function engineAtRest() {
  const side = testEngine();
  side.call("SET", "k", "v");
  side.call("DEL", "k");
  return [side, side.engine.memory.usedBytes];
}

test.for([
  [10, 19],
  [1003, 4006],
  [0, 5000],
  [7, SIZE - 9],
])("removing ranks %i to %i of a sorted set leaves the rest findable, and a copy whole", ([first, last]) => {
  const [side, usedBefore] = engineAtRest();
  const { call } = side;
  call("ZADD", "z", ...numbers.flatMap((i) => [i % 40, `m${i}`]));
  call("COPY", "z", "copy");
  const members = call("ZRANGE", "z", 0, -1);
  const scores = call("ZMSCORE", "z", ...members);
  expect(call("ZREMRANGEBYRANK", "z", first, last)).toBe(last - first + 1);
  expect(call("ZRANGE", "z", 0, -1)).toEqual(members.toSpliced(first, last - first + 1));
  expect(call("ZMSCORE", "z", ...members)).toEqual(scores.slice().fill(null, first, last + 1));
  expect(call("ZMSCORE", "copy", ...members)).toEqual(scores);
  expect(call("ZADD", "z", ...members.flatMap((member) => [1, member]))).toBe(last - first + 1);
  expectAllMemoryBack(side, usedBefore);
});

test.for([2, 1000])("deleting the consumer of one in %i pending entries leaves the others, in order", (stride) => {
  const [side, usedBefore] = engineAtRest();
  const { call, clock } = side;
  const ids = numbers.slice(0, 3000).map((i) => `${i + 1}-0`);
  for (const id of ids) call("XADD", "s", id, "a", "1");
  call("XGROUP", "CREATE", "s", "g", 0);
  call("XREADGROUP", "GROUP", "g", "ann", "CLAIM", 5, "STREAMS", "s", ">");
  const taken = ids.filter((_, i) => i % stride === 0);
  call("XCLAIM", "s", "g", "bo", 0, ...taken, "JUSTID");
  call("XNACK", "s", "g", "FAIL", "IDS", 1, "2000-0");
  call("COPY", "s", "copy");
  expect(call("XGROUP", "DELCONSUMER", "s", "g", "bo")).toBe(taken.length);
  clock.nowMs += 5;
  const [[, claimed]] = call("XREADGROUP", "GROUP", "g", "cy", "CLAIM", 5, "STREAMS", "s", ">");
  expect(claimed.map(([id]) => id)).toEqual(["2000-0", ...ids.filter((id, i) => i % stride !== 0 && id !== "2000-0")]);
  expect(call("XPENDING", "copy", "g")[0]).toBe(ids.length);
  expectAllMemoryBack(side, usedBefore);
});

function hashWithDueFields(...lasting) {
  const side = testEngine();
  const fields = numbers.map((i) => `f${i + SIZE}`);
  side.call("HSET", "h", ...[...fields, ...lasting].flatMap((field) => [field, 7]));
  side.call("HPEXPIRE", "h", 1, "FIELDS", SIZE, ...fields);
  side.clock.nowMs += 2;
  return side;
}

test("a lookup frees only some of a hash's many due fields, no command sees the rest, and the log agrees", async () => {
  const master = hashWithDueFields("stays");
  const { call, engine } = master;
  call("MULTI");
  call("HINCRBY", "h", "f9999", 1);
  expect([call("EXEC"), engine.stats.expiredFields < SIZE / 2]).toEqual([[1], true]);
  expect([call("HSETNX", "h", "f9998", 2), call("HDEL", "h", "f9997")]).toEqual([1, 0]);
  expect(call("HSETEX", "h", "KEEPTTL", "FIELDS", 1, "f9996", 3)).toBe(1);
  expect(engine.stats.expiredFields).toBeLessThan(SIZE);
  expect(call("HKEYS", "h").sort()).toEqual(["f9996", "f9998", "f9999", "stays"]);
  const replica = testEngine({ role: "replica", nowMs: master.clock.nowMs });
  for (const line of master.takeLog()) replica.replay(...line.split(" "));
  await expectSameContents(replica, master);
});

test("a hash whose many fields are all due goes with one DEL", () => {
  const { call, takeLog, engine } = hashWithDueFields();
  expect([call("EXISTS", "h"), engine.stats.expiredFields]).toEqual([0, SIZE]);
  expect(takeLog().slice(-2)).toEqual(["DEL h", "EXEC"]);
});
