import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { estimateSnapshotBytes } from "../../src/engine/snapshot-size.js";
import { RdbSnapshot } from "../../src/rdb/snapshot-writer.js";
import { testEngine } from "../support/engine.js";

const noise = (seed, length) => createHash("shake256", { outputLength: length }).update(`${seed}`).digest("latin1");
const realSizeOf = async (engine) => (await new RdbSnapshot(engine).writeTo(() => {})).sizeBytes;

test.each([
  ["short strings", (i) => ["SET", `key:${i}`, noise(i, 8)]],
  ["strings with deadlines", (i) => ["SET", `user:online:${i}`, noise(i, 64), "PX", 60_000]],
  ["long strings", (i) => ["SET", `key:${i % 200}`, noise(i, i % 200 === 0 ? 50_000 : 3000)]],
  ["small hashes", (i) => ["HSET", `hash:${i % 200}`, `field:${i}`, noise(i, 16)]],
  ["one large list", (i) => ["RPUSH", "list", noise(i, 40)]],
])("the estimate for %s is within 40%% before any snapshot", async (_, commandAt) => {
  const { engine, call } = testEngine();
  for (let i = 0; i < 2000; i++) call(...commandAt(i));
  const estimate = estimateSnapshotBytes(engine);
  expect(Math.abs(estimate / (await realSizeOf(engine)) - 1)).toBeLessThan(0.4);
});

test("a snapshot teaches it how well the values compress, and it follows deletes from there", async () => {
  const { engine, call } = testEngine();
  for (let i = 0; i < 500; i++) call("SET", i, "abc".repeat(1000));
  const sizeBytes = await realSizeOf(engine);
  expect(estimateSnapshotBytes(engine)).toBe(sizeBytes);
  for (let i = 0; i < 400; i++) call("DEL", i);
  expect(estimateSnapshotBytes(engine) / sizeBytes).toBeCloseTo(0.2, 1);
});

test("the snapshot of an empty cache says nothing about the keys that follow", async () => {
  const { engine, call } = testEngine();
  await new RdbSnapshot(engine, { aux: { note: noise(0, 400) } }).writeTo(() => {});
  for (let i = 0; i < 2000; i++) call("SET", `key:${i}`, noise(i, 64));
  const estimate = estimateSnapshotBytes(engine);
  expect(estimate / (await realSizeOf(engine))).toBeCloseTo(1, 1);
});
