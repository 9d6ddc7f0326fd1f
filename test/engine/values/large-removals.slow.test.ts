/** Removals that take a cheaper way when they are large must give what the plain way gives. */
import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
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

test.for([1, 40, 20_000])(
  "a sorted set with %i scores is right at each step of the sweep after a large removal",
  (scoreCount) => {
    const [side, usedBefore] = engineAtRest();
    const { call, engine } = side;
    const all = Array.from({ length: 12_000 }, (_, i) => `m${i}`);
    call("ZADD", "z", ...all.flatMap((member, i) => [i % scoreCount, member]));
    const removed = call("ZRANGE", "z", 1000, 4999);
    const scores = call("ZMSCORE", "z", ...removed);
    const expectIndexToMatchOrder = (key) => {
      const members = call("ZRANGE", key, 0, -1);
      const found = call("ZMSCORE", key, ...all);
      expect(all.filter((_, i) => found[i] !== null).sort()).toEqual(members.sort());
      expect(call("ZSCAN", key, 0, "COUNT", 1e6)[1]).toHaveLength(2 * members.length);
    };
    call("ZREMRANGEBYRANK", "z", 1000, 4999);
    expect(engine.memory.hasPendingReleases).toBe(true);
    call("COPY", "z", "copy");
    call("COPY", "z", "deleted");
    call("DEL", "deleted");
    for (let i = 0; i < 40; i++) {
      expect([call("ZREM", "z", removed[i]), call("ZADD", "z", scores[i * 99], removed[i * 99])]).toEqual([0, 1]);
      if (i === 10) call("ZREMRANGEBYRANK", "z", -2500, -1);
      if (i % 20 === 0) expectIndexToMatchOrder("z");
      engine.memory.releaseSome();
    }
    while (engine.memory.releaseSome());
    for (const key of ["z", "copy"]) expectIndexToMatchOrder(key);
    expectAllMemoryBack(side, usedBefore);
  },
);

test("deleting the consumer of every pending entry leaves none to claim", () => {
  const [side, usedBefore] = engineAtRest();
  const { call } = side;
  for (let i = 1; i <= 300; i++) call("XADD", "s", i, "a", "1");
  call("XGROUP", "CREATE", "s", "g", 0);
  call("XREADGROUP", "GROUP", "g", "ann", "CLAIM", 0, "STREAMS", "s", ">");
  expect(call("XGROUP", "DELCONSUMER", "s", "g", "ann")).toBe(300);
  expect(call("XPENDING", "s", "g")[0]).toBe(0);
  call("XADD", "s", 301, "a", "1");
  expect(call("XREADGROUP", "GROUP", "g", "bo", "CLAIM", 0, "STREAMS", "s", ">")[0][1]).toHaveLength(1);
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

test.for([1, 2, 3])("a group is right at each step of the sweep after large consumers go (seed %i)", async (seed) => {
  const [swept, usedBefore] = engineAtRest();
  // The other side acknowledges the entries one by one first, and so never has anything to sweep.
  const plain = testEngine();
  const random = seededRandom(seed);
  const anyId = () => `${1 + randomBelow(random, 12_000)}-0`;
  const both = (...args) => expect(swept.call(...args), args.join(" ")).toEqual(plain.call(...args));
  const deleteConsumer = (name) => {
    const ids = plain.call("XPENDING", "s", "g", "-", "+", 1e6, name).map(([id]) => id);
    plain.call("XACK", "s", "g", ...ids);
    plain.call("XGROUP", "DELCONSUMER", "s", "g", name);
    expect(swept.call("XGROUP", "DELCONSUMER", "s", "g", name)).toBe(ids.length);
  };
  for (const { call } of [swept, plain]) {
    for (let i = 1; i <= 12_000; i++) call("XADD", "s", i, "a", "1");
    call("XGROUP", "CREATE", "s", "g", 0);
    for (let i = 0; i < 300; i++) {
      const name = i < 10 || i > 290 ? "ann" : ["ann", "bo", "cy"][i % 3];
      call("XREADGROUP", "GROUP", "g", name, "COUNT", 40, ...(seed > 1 ? ["CLAIM", 1e6] : []), "STREAMS", "s", ">");
    }
  }
  deleteConsumer("ann");
  expect(swept.engine.memory.hasPendingReleases).toBe(true);
  both("COPY", "s", "copy");
  both("COPY", "s", "deleted");
  both("DEL", "deleted");
  for (let step = 0; step < 60; step++) {
    if (step === 5) deleteConsumer("bo");
    both("XPENDING", "s", "g");
    both("XACK", "s", "g", anyId(), anyId());
    both("XCLAIM", "s", "g", `new${step}`, 0, anyId(), anyId(), ...(step % 2 ? ["FORCE"] : []), "JUSTID");
    both("XNACK", "s", "g", "FAIL", "IDS", 1, anyId());
    both("XDELEX", "s", "ACKED", "IDS", 1, anyId());
    both("XPENDING", "s", "g", anyId(), "+", 70);
    both("XREADGROUP", "GROUP", "g", "cy", "COUNT", 3, "CLAIM", 0, "STREAMS", "s", ">");
    if (step % 20 === 0) await expectSameContents(swept, plain);
    swept.engine.memory.releaseSome();
  }
  while (swept.engine.memory.releaseSome());
  await expectSameContents(swept, plain);
  expect(swept.engine.memory.usedBytes).toBeLessThan(1.1 * plain.engine.memory.usedBytes);
  expectAllMemoryBack(swept, usedBefore);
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
