import { expect, test, vi } from "vitest";
import { nextTurn } from "../../src/base/slices.js";
import { tempDir } from "../support/environment.js";
import { failureOf, share } from "./support.js";

async function three() {
  const dir = tempDir();
  return [await share(dir), await share(dir), await share(dir)];
}

/** Resolves once the loader runs. */
function startLoad(cache, key) {
  return new Promise((started) => {
    const result = cache.getOrSet(key, () => new Promise((finish, fail) => started({ finish, fail, result })));
  });
}

/** Lets a miss get as far as waiting for the other's load. */
async function settle(cache) {
  for (let i = 0; i < 3; i++) await cache.call("PING");
}

test("of all who miss one key, one loads it", async () => {
  const caches = await three();
  const loader = vi.fn(async () => "loaded");
  const values = await Promise.all([...caches, ...caches].map((cache) => cache.getOrSet("k", loader)));
  expect(new Set(values)).toEqual(new Set(["loaded"]));
  expect(loader).toHaveBeenCalledOnce();
});

test.each([
  ["fails", (load) => load.fail(new Error("down"))],
  ["closes", (_, cache) => cache.close()],
])("if the one that loads %s, another loads", async (_, end) => {
  const [, loading, waiting] = await three();
  const load = await startLoad(loading, "k");
  void failureOf(load.result);
  const value = waiting.getOrSet("k", () => "second");
  await settle(waiting);
  await end(load, loading);
  expect(await value).toBe("second");
});

test("a delete by another process keeps a load from being stored", async () => {
  const [owner, loading, other] = await three();
  const load = await startLoad(loading, "k");
  await other.del("k");
  load.finish("old");
  expect(await load.result).toBe("old");
  expect(await owner.get("k")).toBeUndefined();
});

test("a load outlasts a handover: it is still the only one, and is stored", async () => {
  const [owner, loading, waiting] = await three();
  const load = await startLoad(loading, "k");
  const loader = vi.fn(() => "second");
  const value = waiting.getOrSet("k", loader);
  await settle(waiting);
  await owner.close();
  await settle(waiting);
  load.finish("first");
  expect([await load.result, await value, await waiting.get("k")]).toEqual(["first", "first", "first"]);
  expect(loader).not.toHaveBeenCalled();
});

test("a delete before a handover still keeps the load from being stored", async () => {
  const [owner, loading] = await three();
  const load = await startLoad(loading, "k");
  await owner.del("k");
  await owner.close();
  load.finish("old");
  await load.result;
  expect(await loading.get("k")).toBeUndefined();
});

test("close succeeds while thousands of calls wait for another's loads", async () => {
  const [, loading, waiting] = await three();
  const source = {};
  source.promise = new Promise((resolve) => (source.resolve = resolve));
  const warmUp = (cache) =>
    Promise.allSettled(Array.from({ length: 8000 }, (_, id) => cache.getOrSet(`k${id}`, () => source.promise)));
  const loads = warmUp(loading);
  await settle(loading);
  const waits = warmUp(waiting);
  await settle(waiting);
  const closed = waiting.close();
  await nextTurn();
  source.resolve("value");
  await expect(closed).resolves.toBeUndefined();
  await Promise.all([loads, waits]);
});

test("a call that still waits for another's load when close gives up loads for itself", async () => {
  const [, loading, waiting] = await three();
  await startLoad(loading, "k");
  const value = failureOf(waiting.getOrSet("k", () => "second"));
  await settle(waiting);
  await waiting.close();
  expect(await value).toEqual({ gave: "second" });
});
