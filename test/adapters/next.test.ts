import { existsSync, mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { ConfigError, open, openShared } from "../../src/entries/index.js";
import { createCacheHandler, createUseCacheHandler } from "../../src/entries/next.js";
import { SharedState } from "../../src/namespaces/shared-state.js";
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
  const { cache, clock } = await testCache(options);
  const errors = [];
  const onError = (error) => errors.push(error.code);
  return {
    cache,
    clock,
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
  expect(["/a", "/missing"].map((path) => cache.ttl(cache.keys(`ebb:next-pages:*:${path}`)[0]))).toEqual([3600, -1]);
});

test("a request that comes while a page is being stored gets that page", async () => {
  const { Handler } = await handlers();
  const storing = new Handler().set("/a", pageOf("a"), TIMED);
  expect(await new Handler().get("/a", PAGE)).toMatchObject({ value: pageOf("a") });
  await storing;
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
  const { clock, Handler, useCache } = await handlers();
  await new Handler().set("/timed", pageOf("a"), TIMED);
  await new Handler().set("/static", pageOf("a"), { cacheControl: { revalidate: false } });
  await useCache.set("f", Promise.resolve(resultOf("a")));
  await new Handler().revalidateTag("t", { expire: 600 });
  expect((await new Handler().get("/timed", PAGE)).lastModified).toBeLessThan(Date.now() - 60_000);
  expect(await new Handler().get("/static", PAGE)).toBeNull();
  expect((await useCache.get("f", [])).revalidate).toBe(-1);
  clock.nowMs += 601_000;
  expect([await new Handler().get("/timed", PAGE), await useCache.get("f", [])]).toEqual([null, undefined]);
});

test("losing the revalidations, or having no room for one, never serves a revalidated page", async () => {
  const { cache, Handler } = await handlers();
  await new Handler().set("/a", pageOf("a"), TIMED);
  await new Handler().revalidateTag("t");
  cache.del(cache.keys("ebb-*"));
  expect([await new Handler().get("/a", PAGE), await new Handler().get("/a", PAGE)]).toEqual([null, null]);
  await new Handler().set("/a", pageOf("a"), TIMED);
  cache.call("CONFIG", "SET", "maxmemory", 1);
  await new Handler().revalidateTag("t");
  cache.call("CONFIG", "SET", "maxmemory", 0);
  expect(await new Handler().get("/a", PAGE)).toBeNull();
});

test("a revalidation that the cache refused rejects, and is made before anything is served", async () => {
  const { errors, Handler, useCache } = await handlers();
  await new Handler().set("/a", pageOf("a"), TIMED);
  await new Handler().set("/b", pageOf("b", "other"), TIMED);
  const refusal = vi.spyOn(SharedState.prototype, "invalidate").mockRejectedValue({ code: "CONNECTION_FAILED" });
  await expect(new Handler().revalidateTag("t")).rejects.toEqual({ code: "CONNECTION_FAILED" });
  await expect(useCache.updateTags(["t"])).rejects.toEqual({ code: "CONNECTION_FAILED" });
  expect(await new Handler().get("/b", PAGE)).toBeNull();
  refusal.mockRestore();
  expect([await new Handler().get("/a", PAGE), (await new Handler().get("/b", PAGE)).value.html]).toEqual([null, "b"]);
  expect(errors).toHaveLength(3);
});

/** Stands in for the class with which Next.js reads a build. The platform checks run the real one. */
const OWN_CACHE = `exports.default = class {
  constructor({ fs, serverDistDir }) { Object.assign(this, { fs, serverDistDir }); }
  async get(key) {
    const meta = await this.fs.readFile(this.serverDistDir + "/app" + key + ".meta").catch(() => null);
    return meta && { lastModified: 1, value: { kind: "APP_PAGE", html: "built", ...JSON.parse(meta) } };
  }
};`;

/** A deployment in a new folder, with its files' times fixed. It gives what starts a server on it. */
function deploy(cache, files = {}, options = {}) {
  const root = tempDir();
  const meta = (tags) => JSON.stringify({ headers: { "x-next-cache-tags": tags } });
  const all = {
    "package.json": '{ "name": "shop" }',
    "node_modules/next/dist/server/lib/incremental-cache/file-system-cache.js": OWN_CACHE,
    ".next/BUILD_ID": "x".repeat(21),
    ".next/required-server-files.json": '{ "appDir": "/build/shop" }',
    ".next/server/chunks/main.js": "code",
    ".next/server/app/built.meta": meta("t"),
    ".next/server/app/static.meta": meta("never"),
    ...files,
  };
  for (const [name, text] of Object.entries(all)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
    utimesSync(join(root, name), 315_532_801, 315_532_801);
  }
  return () =>
    new (createCacheHandler({ cache, onError() {}, ...options }))({ serverDistDir: join(root, ".next/server") });
}

const htmlOf = async (server, path) => (await server.get(path, PAGE))?.value.html;

test.each([
  ["a copy of the build", {}, {}, [true, true]],
  ["a build with other code", { ".next/server/chunks/main.js": "edit" }, {}, [false, true]],
  ["a build with other pages", { ".next/server/app/post.html": "new" }, {}, [false, true]],
  ["another package", { "package.json": '{ "name": "blog" }' }, {}, [false, false]],
  ["a namesake from another folder", { ".next/required-server-files.json": '{ "appDir": "/b" }' }, {}, [false, false]],
  ["another app by its option", {}, { app: "staging" }, [false, false]],
])("%s shares what it should", async (_, files, options, [sharesPages, isSameApp]) => {
  const { cache } = await testCache();
  const [first, second] = [deploy(cache)(), deploy(cache, files, options)()];
  await first.set("/a", pageOf("a"), TIMED);
  await first.set("data", { kind: "FETCH", data: 1, revalidate: 60 }, { fetchCache: true });
  expect((await second.get("/a", PAGE)) !== null, "pages").toBe(sharesPages);
  expect((await second.get("data", { kind: "FETCH" })) !== null, "data").toBe(isSameApp);
  await second.revalidateTag("t");
  expect((await first.get("/a", PAGE)) === null, "revalidations").toBe(isSameApp);
});

test.each([
  ["revalidated", (server) => server.revalidateTag("t")],
  ["rendered again", (server) => server.set("/built", pageOf("newer"), TIMED)],
  ["found to be gone", (server) => server.set("/built", null, TIMED)],
])("a page of the build is served until it is %s, and then never again", async (_, outdate) => {
  const { cache, clock } = await testCache();
  const start = deploy(cache);
  const server = start();
  expect(await htmlOf(server, "/built")).toBe("built");
  await outdate(server);
  await server.revalidateTag(Array.from({ length: 20_000 }, (_, i) => `other ${i}`));
  cache.namespace("next-pages").clear();
  expect([await htmlOf(start(), "/built"), await htmlOf(start(), "/static")]).toEqual([undefined, "built"]);
  clock.nowMs++;
  expect(await htmlOf(deploy(cache, { ".next/BUILD_ID": "next" })(), "/built"), "but the next build's is").toBe(
    "built",
  );
  cache.flushdb();
  expect([await htmlOf(server, "/built"), await htmlOf(server, "/static")], "with an emptied cache").toEqual([
    undefined,
    "built",
  ]);
  await cache.close();
  expect([await htmlOf(server, "/built"), await htmlOf(server, "/static")], "with no cache").toEqual([
    undefined,
    "built",
  ]);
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
  expect(await cache.call("CONFIG", "GET", "maxmemory-policy")).toEqual(["maxmemory-policy", "namespaces-lru"]);
  const limited = await openShared({ dir, maxmemory: "1gb" });
  onTestFinished(() => limited.close());
  await new (createCacheHandler({ dir }))().get("/a", PAGE);
  expect((await cache.info()).memory.maxmemory, "a stated limit wins").toBe(2 ** 30);
});

test.each([
  ["only the handlers' keys", false],
  ["a session too", true],
])("a damaged directory with %s is set aside only if nothing is lost", async (_, hasSession) => {
  const dir = tempDir();
  const cache = await open({ dir });
  const first = new (createCacheHandler({ cache }))();
  await first.set("/a", pageOf("first page"), TIMED);
  await first.revalidateTag("other", { expire: 60 });
  if (hasSession) cache.set("sess:1", "{}");
  await cache.flush();
  await first.set("/b", pageOf("b"), TIMED);
  await cache.close();
  const log = join(
    dir,
    "appendonlydir",
    readdirSync(join(dir, "appendonlydir")).find((name) => name.endsWith(".incr.aof")),
  );
  writeFileSync(log, readFileSync(log, "latin1").replace("first page", "first cage"), "latin1");

  const warnings = [];
  const handler = new (createCacheHandler({ dir, onWarning: ({ code }) => warnings.push(code) }))();
  await handler.set("/c", pageOf("c"), TIMED);
  expect(await htmlOf(handler, "/c")).toBe(hasSession ? undefined : "c");
  expect(existsSync(log) && readFileSync(log, "latin1").includes("first cage"), "left in place").toBe(hasSession);
  expect(warnings).toHaveLength(1);
});

test("options that cannot work are refused at once", async () => {
  const { cache } = await testCache();
  expect(() => createCacheHandler()).toThrow("needs a directory");
  expect(() => createUseCacheHandler({ dir: undefined })).toThrow(ConfigError);
  expect(() => createCacheHandler({ cache, maxmemory: "1gb" })).toThrow("maxmemory would not apply");
  expect(() => createCacheHandler({ cache: {} })).toThrow("takes the cache");
});
