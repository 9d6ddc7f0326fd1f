import { mkdirSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { ConfigError, openShared } from "../../src/entries/index.js";
import { createCacheHandler, createUseCacheHandler } from "../../src/entries/next.js";
import { testCache } from "../support/cache.js";
import { tempDir } from "../support/environment.js";

const PAGE = { kind: "APP_PAGE" };
const TIMED = { cacheControl: { revalidate: 60, expire: 3600 } };

const pageOf = (html, tags = "t") => ({
  kind: "APP_PAGE",
  html,
  rscData: Buffer.from([255]),
  segmentData: new Map([["/_tree", Buffer.from("a")]]),
  headers: { "x-next-cache-tags": tags },
});

const resultOf = (text, more) => ({
  value: new Blob([text]).stream(),
  tags: ["t"],
  stale: 1,
  timestamp: performance.timeOrigin + performance.now(),
  revalidate: 60,
  expire: 3600,
  ...more,
});

const textOf = (entry) => entry && new Response(entry.value).text();

async function handlers(options) {
  const { cache } = await testCache(options);
  const errors = [];
  const onError = (error) => errors.push(error.code);
  return {
    cache,
    errors,
    Handler: createCacheHandler({ cache, onError }),
    useCache: createUseCacheHandler({ cache, onError }),
  };
}

test("a page comes back with its bytes and its lifetime, whatever the cache's default", async () => {
  const { cache, Handler } = await handlers({ defaultTtlMs: 5 });
  await new Handler().set("/a", pageOf("a"), TIMED);
  await new Handler().set("/missing", null, {});
  expect(await new Handler().get("/a", PAGE)).toMatchObject({ value: pageOf("a"), ...TIMED });
  expect(await new Handler().get("/missing", PAGE)).toMatchObject({ value: null });
  expect([cache.ttl("ebb:next-pages::/a"), cache.ttl("ebb:next-pages::/missing")]).toEqual([3600, -1]);
});

test("a revalidation during a render is not lost", async () => {
  const { Handler, useCache } = await handlers();
  const request = new Handler();
  await request.get("/a", PAGE);
  await useCache.get("f", []);
  const result = resultOf("outdated");
  await vi.waitFor(() => expect(performance.timeOrigin + performance.now()).toBeGreaterThan(result.timestamp + 1), {
    interval: 1,
  });
  await useCache.updateTags(["t"]);
  await request.set("/a", pageOf("outdated"), TIMED);
  await useCache.set("f", Promise.resolve(result));
  expect([await new Handler().get("/a", PAGE), await useCache.get("f", [])]).toEqual([null, undefined]);
});

test("a revalidation with a profile leaves entries stale until its expire has passed", async () => {
  const { Handler, useCache } = await handlers();
  await new Handler().set("/timed", pageOf("a"), TIMED);
  await new Handler().set("/static", pageOf("a"), { cacheControl: { revalidate: false } });
  await useCache.set("f", Promise.resolve(resultOf("a")));
  await new Handler().revalidateTag("t", { expire: 600 });
  expect((await new Handler().get("/timed", PAGE)).lastModified).toBeLessThan(Date.now() - 60_000);
  expect(await new Handler().get("/static", PAGE)).toBeNull();
  expect((await useCache.get("f", [])).revalidate).toBe(-1);
  const clock = vi.spyOn(Date, "now").mockReturnValue(Date.now() + 601_000);
  onTestFinished(() => clock.mockRestore());
  expect([await new Handler().get("/timed", PAGE), await useCache.get("f", [])]).toEqual([null, undefined]);
});

test("losing the revalidations, or having no room for one, never serves a revalidated page", async () => {
  const { cache, Handler } = await handlers();
  await new Handler().set("/a", pageOf("a"), TIMED);
  await new Handler().revalidateTag("t");
  cache.del("ebb-next-revalidations");
  expect([await new Handler().get("/a", PAGE), await new Handler().get("/a", PAGE)]).toEqual([null, null]);
  await new Handler().set("/a", pageOf("a"), TIMED);
  cache.call("CONFIG", "SET", "maxmemory", 1);
  await new Handler().revalidateTag("t");
  cache.call("CONFIG", "SET", "maxmemory", 0);
  expect(await new Handler().get("/a", PAGE)).toBeNull();
});

test("a revalidation that the cache refused is made before anything is served", async () => {
  const { cache, errors, Handler } = await handlers();
  await new Handler().set("/a", pageOf("a"), TIMED);
  await new Handler().set("/b", pageOf("b", "other"), TIMED);
  const call = vi.spyOn(cache, "call").mockRejectedValue({ code: "CONNECTION_FAILED" });
  await new Handler().revalidateTag("t");
  expect(await new Handler().get("/b", PAGE)).toBeNull();
  call.mockRestore();
  expect([await new Handler().get("/a", PAGE), (await new Handler().get("/b", PAGE)).value.html]).toEqual([null, "b"]);
  expect(errors).toEqual(["CONNECTION_FAILED", "CONNECTION_FAILED"]);
});

test("two builds with one chosen id do not share pages, and two copies of a build do", async () => {
  const { Handler } = await handlers();
  const handlerOf = (id, seconds) => {
    const serverDistDir = join(tempDir(), "server");
    mkdirSync(serverDistDir);
    writeFileSync(join(serverDistDir, "../BUILD_ID"), id);
    utimesSync(join(serverDistDir, "../BUILD_ID"), seconds, seconds);
    return new Handler({ serverDistDir });
  };
  for (const [id, isShared] of [
    ["main", false],
    ["x".repeat(21), true],
  ]) {
    await handlerOf(id, 1).set("/a", pageOf("a"), TIMED);
    expect((await handlerOf(id, 2).get("/a", PAGE)) !== null, id).toBe(isShared);
  }
});

test("get waits for a pending set, and a stream that fails is not stored", async () => {
  const { useCache } = await handlers();
  let finish: (entry) => void;
  useCache.set("f", new Promise((resolve) => (finish = resolve)));
  const reading = useCache.get("f", []);
  finish(resultOf("whole"));
  expect([await textOf(await reading), await textOf(await useCache.get("f", []))]).toEqual(["whole", "whole"]);
  const value = new ReadableStream({
    start: (out) => out.enqueue(new Uint8Array(1)),
    pull: (out) => out.error(new Error("cut")),
  });
  await useCache.set("cut", Promise.resolve(resultOf("", { value })));
  await useCache.set("failed", Promise.reject(new Error("no")));
  await useCache.set("f", Promise.resolve(resultOf("dynamic", { expire: 0 })));
  for (const key of ["cut", "failed", "f"]) expect(await useCache.get(key, []), key).toBeUndefined();
});

test("a handler's own cache has a memory limit, and evicts", async () => {
  const dir = tempDir();
  await new (createCacheHandler({ dir }))().get("/a", PAGE);
  const cache = await openShared({ dir });
  onTestFinished(() => cache.close());
  expect(await cache.call("CONFIG", "GET", "maxmemory")).toEqual(["maxmemory", String(256 * 2 ** 20)]);
  expect(await cache.call("CONFIG", "GET", "maxmemory-policy")).toEqual(["maxmemory-policy", "allkeys-lru"]);
});

test("options that cannot work are refused at once", async () => {
  const { cache } = await testCache();
  expect(() => createCacheHandler()).toThrow("needs a directory");
  expect(() => createUseCacheHandler({ dir: undefined })).toThrow(ConfigError);
  expect(() => createCacheHandler({ cache, maxmemory: "1gb" })).toThrow("maxmemory would not apply");
  expect(() => createCacheHandler({ cache: {} })).toThrow("takes the cache");
});
