import { expect, test } from "vitest";
import { Snapshot } from "../../src/engine/snapshot.js";
import { testEngine } from "../support/engine.js";

const valueAt = (i) => String(i).padEnd(100, "v");

/** The slabs that the first database's entries and index lie in. */
function slabsOf({ table }) {
  const segments = Array.from({ length: 256 }, (_, i) => table.index.segmentOf(i << 23));
  const buffers = [...table.arena.pages, ...segments].map((each) => each?.bytes?.buffer);
  return [...new Set(buffers)].filter((buffer) => buffer?.byteLength === 32 * 2 ** 20);
}

function filled(count, limits = {}) {
  const subject = testEngine();
  const { engine, call, takeLog } = subject;
  engine.inUnit("client", () => engine.limit.configure(limits));
  engine.effects.isRecording = false;
  for (let i = 0; i < count; i++) call("SET", `k${i}`, valueAt(i));
  takeLog();
  return subject;
}

test("slabs that deletes have thinned out are freed at once, and what lay in them is kept, under a snapshot too", () => {
  const count = 300_000;
  const { engine, session, call } = filled(count);
  for (let i = 0; i < 3000; i++) call("RPUSH", "list", valueAt(i));
  const slabs = slabsOf(session.db);
  expect(slabs.length).toBe(3);
  for (let i = 0; i < count; i++) if (i % 10 !== 0) call("DEL", `k${i}`);

  const snapshot = new Snapshot(engine);
  const [{ walk }] = snapshot.databases;
  const walked = new Map();
  const visit = () =>
    walk.advance() &&
    walked.set(
      walk.bytes.latin1Slice(walk.keyStart, walk.valueStart),
      walk.bytes.latin1Slice(walk.valueStart, walk.valueEnd),
    );
  while (engine.memory.needsUpkeep) {
    engine.inUnit("client", () => engine.memory.runUpkeep(() => false));
    visit();
  }
  while (visit());
  expect([slabs[0].byteLength, slabs[2].byteLength], "the full slab of pages, and that of the index").toEqual([0, 0]);
  expect([walked.size, call("DBSIZE")]).toEqual([count / 10 + 1, count / 10 + 1]);
  for (let i = 0; i < count; i += 10) {
    if (call("GET", `k${i}`) !== valueAt(i) || walked.get(`k${i}`) !== valueAt(i)) expect.fail(`k${i} has changed`);
  }
  expect(call("LRANGE", "list", 0, -1)).toEqual(Array.from({ length: 3000 }, (_, i) => valueAt(i)));

  const last = slabsOf(session.db);
  engine.dispose();
  expect(last.map(({ byteLength }) => byteLength)).toEqual([0, 0]);
});

test("a loop that gives background work no turn frees a slab as large values take its place", () => {
  const { session, call } = filled(100_000);
  const [slab] = slabsOf(session.db);
  for (let i = 0; i < 100_000; i++) call("DEL", `k${i}`);
  for (let i = 0; i < 10; i++) call("SET", `large${i}`, "v".repeat(100_000));
  expect(slab.byteLength).toBe(0);
});

test("a cache with a small limit has no slab, which would be large beside it", () => {
  expect(slabsOf(filled(50_000, { maxBytes: 64 * 2 ** 20 }).session.db).length).toBe(0);
});
