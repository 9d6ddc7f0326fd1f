import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { testEngine } from "../support/engine.js";
import { noRedis, startRedis } from "../support/redis.js";

test.skipIf(noRedis)("counts and bytes are Redis's from the first element to 100,000, sparse and dense", async () => {
  const redis = await startRedis();
  const { call } = testEngine();
  const encodings = new Set();
  for (let added = 0, batch = 1; added < 100_000; added += batch, batch = Math.ceil(batch * 1.15)) {
    const elements = Array.from({ length: batch }, (_, i) => `element:${added + i}`);
    for (const command of [
      ["PFADD", "k", ...elements],
      ["PFCOUNT", "k"],
      ["GET", "k"],
    ]) {
      expect(call(...command), `${command[0]} after ${added}`).toEqual(await redis.call(...command));
    }
    encodings.add(call("PFDEBUG", "ENCODING", "k"));
  }
  expect([...encodings]).toEqual(["sparse", "dense"]);
});

test.skipIf(noRedis)("registers that no test could fill give Redis's count too", async () => {
  const redis = await startRedis();
  const { call } = testEngine();
  const random = seededRandom(3);
  for (const lowest of [20, 35, 44]) {
    const registers = Array.from({ length: 16_384 }, () => Math.min(51, lowest + randomBelow(random, 10)));
    const packed = Buffer.alloc(12_288);
    for (let i = 0; i < registers.length; i += 4) {
      packed.writeUIntLE(
        registers.slice(i, i + 4).reduceRight((bits, value) => (bits << 6) | value),
        (i / 4) * 3,
        3,
      );
    }
    const set = ["SET", "k", `${"HYLL".padEnd(15, "\0")}\x80${packed.toString("latin1")}`];
    await Promise.all([call(...set), redis.call(...set)]);
    expect(call("PFCOUNT", "k")).toEqual(await redis.call("PFCOUNT", "k"));
  }
});

test("a corrupt sketch is refused and left as it is", () => {
  const { call } = testEngine();
  call("PFADD", "k", "a");
  call("APPEND", "k", "\x83\x83");
  const before = call("GET", "k");
  const error = { error: "INVALIDOBJ Corrupted HLL object detected" };
  expect([call("PFCOUNT", "k"), call("PFMERGE", "to", "k"), call("PFDEBUG", "TODENSE", "k")]).toEqual([
    error,
    error,
    error,
  ]);
  expect([call("GET", "k"), call("EXISTS", "to")]).toEqual([before, 0]);
  call("SET", "k", before.slice(0, 16));
  expect(call("PFADD", "k", "a")).toEqual(error);
});

test("a replica counts without writing", () => {
  const { call, replay, takeLog } = testEngine({ role: "replica" });
  replay("PFADD", "k", "a", "b");
  const before = call("GET", "k");
  takeLog();
  expect([call("PFCOUNT", "k"), call("GET", "k"), takeLog()]).toEqual([2, before, []]);
});
