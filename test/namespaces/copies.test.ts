/** Decoded copies in the process that has the data. Those of guests are in namespace-cases.ts, and under test/sharing. */
import { execFileSync } from "node:child_process";
import { expect, onTestFinished, test, vi } from "vitest";
import { open } from "../../src/entries/index.js";
import { eventually } from "../cache/support.js";
import { testCache } from "../support/cache.js";

/** Gives how many of the calls in `work` had to decode. */
function decodingsIn(work) {
  const parse = vi.spyOn(JSON, "parse");
  try {
    work();
    return parse.mock.calls.filter(([text]) => text.startsWith("{")).length;
  } finally {
    parse.mockRestore();
  }
}

function objectsIn(value, found = []) {
  if (typeof value !== "object" || value === null) return found;
  found.push(value);
  if (ArrayBuffer.isView(value)) return found;
  for (const part of value instanceof Map || value instanceof Set ? value : Object.values(value))
    objectsIn(part, found);
  return found;
}

test("each read gives a value of its own, before and after its shapes have functions", async () => {
  const n = (await testCache()).cache.namespace("n");
  const make = () => ({
    list: [{ a: 1 }, 2, [null, {}]],
    'odd"\n\u2028\\ name': { "": [], 7: {} },
    own: JSON.parse('{"__proto__":{"x":1}}'),
    rich: [new Map([[{ k: 1 }, new Set([{}])]]), new Date(5), Buffer.of(1), Int32Array.of(2), new ArrayBuffer(3)],
  });
  n.set("k", make());
  const seen = new Set();
  for (let read = 0; read < 250; read++) {
    const value = n.get("k");
    if (read % 83 === 0) expect(value).toEqual(make());
    for (const object of objectsIn(value)) expect(seen.size < seen.add(object).size).toBe(true);
    for (const bytes of [value.rich[2], value.rich[3], new Uint8Array(value.rich[4])]) bytes.fill(9);
    value.rich[1].setTime(0);
    value.list.pop();
  }
  expect({}.x).toBeUndefined();
});

test("copies work where code may not be made from text", () => {
  const script = `const { copyOf, templateOf } = require("./src/namespaces/templates.ts");
    const { template } = templateOf({ a: { b: 1 } }, 1);
    console.log(JSON.stringify(Array.from({ length: 300 }, () => copyOf(template)).at(-1)));`;
  const flags = ["--disallow-code-generation-from-strings", "--require", "tsx/cjs", "-e", script];
  expect(execFileSync(process.execPath, flags, { encoding: "utf8" })).toBe('{"a":{"b":1}}\n');
});

test.each([
  ["by default", {}, {}, [0, 0]],
  ["within hotEntries", {}, { hotEntries: 10 }, [90, 100]],
  ["within maxCopyMemory", { maxCopyMemory: "32kb" }, {}, [70, 100]],
  ["not with hotEntries 0", {}, { hotEntries: 0 }, [100, 100]],
  ["not with maxCopyMemory 0", { maxCopyMemory: 0 }, {}, [100, 100]],
])("decoded values are kept %s", async (_, cacheOptions, options, [least, most]) => {
  const n = (await testCache(cacheOptions)).cache.namespace("n", options);
  const keys = Array.from({ length: 100 }, (_, key) => key);
  for (const key of keys) n.set(key, { text: "x".repeat(1000) });
  n.getMany(keys);
  const count = decodingsIn(() => n.getMany(keys));
  expect(count >= least && count <= most, `${count} decodings`).toBe(true);
});

test.each([
  ["its fresh time", (_, clock) => (clock.nowMs += 101)],
  ["a raw write", (cache) => cache.call("SETRANGE", "ebb:n:k", 0, "x")],
  ["a direct write", (cache) => cache.set("ebb:n:k", "x")],
  ["a rename", (cache) => cache.rename("ebb:n:k", "other")],
  ["a move", (cache) => cache.call("MOVE", "ebb:n:k", 1)],
  ["SWAPDB", (cache) => cache.call("SWAPDB", 0, 1)],
  ["SELECT", (cache) => cache.call("SELECT", 1)],
  ["an eviction", (cache) => Array.from({ length: 500 }, (_, i) => cache.set(`k${i}`, "v"))],
  ["the loss of its token", (cache) => cache.call("ZPOPMIN", "ebb-tag:t")],
])("a copy ends with %s", async (_, change) => {
  const { cache, clock } = await testCache({ maxKeys: 10, maxmemoryPolicy: "allkeys-random", onWarning() {} });
  const n = cache.namespace("n", { ttlMs: 100, staleMs: 100 });
  n.set("k", {}, { tags: ["t"] });
  n.get("k");
  n.set("neighbour", {}, { tags: ["t"] });
  expect(decodingsIn(() => n.get("k"))).toBe(0);
  change(cache, clock);
  expect(n.get("k")).toBeUndefined();
});

test("a copy on a replica follows the master", async () => {
  const master = await open();
  onTestFinished(() => master.close());
  const { port } = await master.listen({ port: 0 });
  master.namespace("n").set("k", { version: 1 });
  const replica = await open({ replicaOf: `redis://127.0.0.1:${port}` });
  onTestFinished(() => replica.close());
  const n = replica.namespace("n");
  expect(n.get("k")).toEqual({ version: 1 });
  master.namespace("n").set("k", { version: 2 }, { tags: ["t"] });
  await eventually(() => expect(n.get("k")).toEqual({ version: 2 }));
  master.invalidateTags("t");
  await eventually(() => expect([n.get("k"), replica.dbsize()]).toEqual([undefined, 0]));
});

test("a key that is read through its copy counts as used", async () => {
  const { cache, clock } = await testCache({ maxKeys: 50 });
  const n = cache.namespace("n");
  n.set("hot", {}, { tags: ["t"] });
  for (let key = 0; key < 500; key++, clock.nowMs += 1000) {
    n.set(key, 1);
    expect(n.get("hot")).toEqual({});
  }
});
