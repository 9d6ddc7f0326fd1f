import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { createStorage } from "unstorage";
import { expect, onTestFinished, test, vi } from "vitest";
import ebbdbDriver from "../../src/adapters/unstorage.js";
import { cacheWithStore } from "../cache/support.js";
import { testCache } from "../support/cache.js";
import { tempDir } from "../support/environment.js";

function storageOn(options) {
  const storage = createStorage({ driver: ebbdbDriver(options) });
  onTestFinished(() => storage.dispose());
  return storage;
}

test("items, raw values and keys are shared through a directory, and outlast it being closed", async () => {
  const dir = tempDir();
  const [first, second] = [storageOn({ dir, driver: "ebbdb/unstorage" }), storageOn({ dir })];
  await first.setItems([
    { key: "users/1", value: { name: "Żaneta" } },
    { key: "users:2", value: 0 },
  ]);
  await first.setItemRaw("logo", new Uint8Array([0, 255]).buffer);
  await first.setMeta("logo", { type: "png" });
  expect(await second.getItems(["users:1", "users:2", "none"])).toEqual([
    { key: "users:1", value: { name: "Żaneta" } },
    { key: "users:2", value: 0 },
    { key: "none", value: null },
  ]);
  expect((await second.getKeys("users")).sort()).toEqual(["users:1", "users:2"]);
  await second.removeItem("users:1");
  await Promise.all([first.dispose(), second.dispose()]);
  const later = storageOn({ dir });
  expect([await later.hasItem("users:1"), await later.hasItem("users:2")]).toEqual([false, true]);
  expect([await later.getItemRaw("logo"), await later.getItemRaw("none")]).toEqual([Buffer.from([0, 255]), null]);
  expect(await later.getMeta("logo")).toEqual({ type: "png" });
});

test("a ttl is in seconds, and the cache's own settings do not change it", async () => {
  const { cache, clock } = await testCache({ defaultTtlMs: 5, ttlJitter: 0.9 });
  const storage = storageOn({ cache, ttl: 60 });
  await storage.setItem("default", 1);
  await storage.setItemRaw("own", "a", { ttl: 1.5 });
  await storage.setItem("lasting", 1, { ttl: 0 });
  expect(await storage.getMeta("default")).toEqual({ ttl: 60 });
  clock.nowMs += 1500;
  expect(await storage.getKeys()).toHaveLength(3);
  clock.nowMs += 58_501;
  expect(await storage.getKeys()).toEqual(["lasting"]);
  await expect(storage.setItem("k", 1, { ttl: "60" })).rejects.toMatchObject({ code: "BAD_USAGE" });
  await expect(storage.setItemRaw("k", {})).rejects.toMatchObject({ code: "BAD_USAGE" });
});

test("clear reaches its own base alone, and dispose leaves a given cache open", async () => {
  const { cache } = await testCache();
  cache.set("plain", "v");
  const storages = ["", "a", "a:b", "*"].map((base) => storageOn({ cache, base }));
  for (const storage of storages) await storage.setItem("b:k", 1);
  for (const [index, storage] of storages.entries()) {
    expect(await storage.getKeys()).toEqual(["b:k"]);
    await storage.clear();
    await storage.dispose();
    expect(cache.dbsize()).toBe(storages.length - index);
  }
});

test("a write that the log refuses is not reported as done", async () => {
  const { cache, store } = await cacheWithStore({ dir: tempDir() });
  const storage = storageOn({ cache });
  const refusal = vi.spyOn(store, "writeRefusal");
  for (const write of [() => storage.setItem("k", 1), () => storage.removeItem("k")]) {
    refusal.mockReturnValueOnce(undefined).mockReturnValueOnce(new Error("disk full"));
    await expect(write()).rejects.toThrow("disk full");
  }
});

test("what Nitro caches belongs to its build and can be evicted, and other items stay", async () => {
  const { cache } = await testCache();
  onTestFinished(() => vi.unstubAllGlobals());
  const keys = ["nitro:routes:_:index.json", "users:1"];
  function serverOf(date, preset = "node-server") {
    const output = tempDir();
    writeFileSync(join(output, "nitro.json"), JSON.stringify({ date, preset }));
    vi.stubGlobal("_importMeta_", { url: pathToFileURL(join(output, "server/index.mjs")).href });
    return storageOn({ cache });
  }
  await serverOf("monday").setItems(keys.map((key) => ({ key, value: 1 })));
  expect(cache.keys("ebb:*")).toHaveLength(1);
  expect(await serverOf("tuesday").getKeys()).toEqual(["users:1"]);
  expect(await serverOf("monday", "nitro-dev").getItem(keys[0])).toBeNull();
  expect((await serverOf("monday").getKeys()).sort()).toEqual(keys);
  await serverOf("monday").clear();
  expect(cache.keys()).toEqual([]);
});
