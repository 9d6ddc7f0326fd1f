import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { parseManifest } from "../../src/aof/manifest.js";
import { replayLog } from "../../src/aof/replay.js";
import { EbbdbError } from "../../src/base/errors.js";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { addRdbCommands } from "../../src/rdb/commands.js";
import { RespReader } from "../../src/resp/reader.js";
import { incrPath, Machine } from "../support/disk.js";
import { testEngine } from "../support/engine.js";
import { projectRoot } from "../support/environment.js";
import { mutate } from "../support/mutations.js";

const fixture = (name) => readFileSync(join(projectRoot, "fixtures", name));

afterEach(() => vi.restoreAllMocks());

function inChunks(bytes, random) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length)
    chunks.push(bytes.subarray(at, at + 1 + randomBelow(random, 400)));
  return chunks;
}

/** Each mutation must give a result or a typed error, both must occur, and no buffer may outgrow the input. */
async function fuzz(original, runs, read) {
  const outcomes = new Set();
  let largestBytes = 0;
  for (const method of ["alloc", "allocUnsafe", "allocUnsafeSlow"]) {
    const allocate = Buffer[method];
    vi.spyOn(Buffer, method).mockImplementation((size, ...rest) => {
      largestBytes = Math.max(largestBytes, size);
      return allocate(size, ...rest);
    });
  }
  for (let seed = 1; seed <= runs; seed++) {
    const random = seededRandom(seed);
    try {
      await read(mutate(original, random), random);
      outcomes.add("result");
    } catch (error) {
      if (!(error instanceof EbbdbError)) throw new Error(`seed ${seed}: ${error}`, { cause: error });
      outcomes.add("typed error");
    }
  }
  expect(outcomes.size).toBe(2);
  expect(largestBytes).toBeLessThan(1024 * 1024);
}

test("the manifest reader", () =>
  fuzz(fixture("appendonlydir/appendonly.aof.manifest"), 3000, (bytes) => parseManifest(bytes, "manifest")));

test("the RESP reader, which also gives the same items however the input is cut up", async () => {
  const itemsOf = (chunks) => {
    const reader = new RespReader();
    const items = [];
    for (const chunk of chunks) {
      reader.push(chunk);
      for (let item = reader.next(); item; item = reader.next())
        items.push([item, reader.offsetBytes, ...reader.args()]);
    }
    return JSON.stringify(items);
  };
  await fuzz(fixture("commands.aof"), 2000, (bytes, random) => {
    const cutUp = itemsOf(inChunks(bytes, random));
    expect(cutUp).toBe(itemsOf([bytes]));
  });
});

test.each([
  ["Redis's", async () => fixture("commands.aof")],
  [
    "our own",
    async () => {
      const machine = new Machine();
      const write = (cache) => [cache.set("a", "1"), cache.transaction(() => cache.incr("a") + cache.incr("b"))];
      await machine.run(write, { appendfsync: "always" });
      return machine.disk.readFile(incrPath());
    },
  ],
])("the AOF reader and replay, on %s log", async (_, makeLog) => {
  const { engine, call } = testEngine();
  addRdbCommands(engine.commands);
  await fuzz(await makeLog(), 1000, (bytes, random) => {
    call("FLUSHALL");
    return replayLog(engine, [{ name: "log", isBase: true, chunks: () => inChunks(bytes, random) }]);
  });
});
