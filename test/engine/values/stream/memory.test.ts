import { expect, test } from "vitest";
import { testEngine } from "../../../support/engine.js";
import { findServer, startRedis } from "../../../support/redis.js";

const reading = (prefix, width) =>
  Array.from({ length: width }, (_, i) => [`${prefix}_sensor_${i}`, (i * 7) % 100]).flat();

function settledBytes({ memory }) {
  while (memory.releaseSome());
  return memory.usedBytes;
}

test.skipIf(!findServer("redis-8.8")).for([
  ["wide", () => reading("a", 50)],
  ["changing now and then", (i) => reading(Math.floor(i / 500), 8)],
  ["taking turns", (i) => reading(i % 3, 8)],
  ["never the same", (i) => reading(i, 4)],
])("a stream whose fields are %s takes less than one and a half times Redis's memory", async ([, fieldsAt]) => {
  const [redis, { call, engine }] = [await startRedis({}, "redis-8.8"), testEngine()];
  const adds = Array.from({ length: 2000 }, (_, i) => ["XADD", "s", 1e12 + i, ...fieldsAt(i)]);
  const usedBefore = engine.memory.usedBytes;
  for (const add of adds) call(...add);
  await Promise.all(adds.map((add) => redis.call(...add)));
  expect(engine.memory.usedBytes - usedBefore).toBeLessThan(
    1.5 * (await redis.call("MEMORY", "USAGE", "s", "SAMPLES", 0)),
  );
  expect(call("XRANGE", "s", "-", "+")).toEqual(await redis.call("XRANGE", "s", "-", "+"));
});

test("a capped stream forgets old field names and quiet producers, and a copy keeps its own", () => {
  const { call, engine, clock } = testEngine();
  let count = 0;
  const addMany = () => {
    for (const end = count + 2000; count < end; count++) {
      clock.nowMs += 1000;
      call("XADD", "s", "MAXLEN", 100, "IDMP", `producer ${count}`, "m", "*", ...reading(Math.floor(count / 10), 4));
    }
    return settledBytes(engine);
  };
  const usedEarly = addMany();
  const entries = call("XRANGE", "s", "-", "+");
  call("COPY", "s", "copy");
  addMany();
  expect(call("XRANGE", "copy", "-", "+")).toEqual(entries);
  call("DEL", "copy");
  expect(addMany()).toBeLessThan(usedEarly * 1.5);
});
