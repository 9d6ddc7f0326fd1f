/** How every adapter gets its cache, and tells of its failures. */
import { promisify } from "node:util";
import Keyv from "keyv";
import { describe, expect, test, vi } from "vitest";
import { SessionStore } from "../../src/entries/express-session.js";
import { open } from "../../src/entries/index.js";
import { KeyvStore } from "../../src/entries/keyv.js";
import { createCacheHandler } from "../../src/entries/next.js";
import { connect } from "../../src/entries/remote.js";
import ebbdbDriver from "../../src/entries/unstorage.js";
import { startProxy } from "../remote/support.js";
import { urlOf } from "../support/redis-topologies.js";
import { closedAfterTest } from "./caches.js";

const WRITERS = {
  KeyvStore(cache) {
    const store = new KeyvStore(cache, { onError() {} });
    return () => store.set("k", "v");
  },
  SessionStore(cache) {
    const store = new SessionStore(cache);
    return () => promisify(store.set).call(store, "k", { cookie: {} });
  },
  unstorage(cache) {
    const driver = ebbdbDriver({ cache });
    return () => driver.setItem("k", "v");
  },
  "Next.js"(cache) {
    const handler = new (createCacheHandler({ cache, onError() {} }))();
    return () => handler.revalidateTag("t");
  },
};

describe.each(Object.keys(WRITERS))("%s", (name) => {
  test.each([
    ["promise", (url) => connect(url)],
    ["function", (url) => () => connect(url)],
  ])("recovers from a server that was down at boot, given a %s", async (_, cacheAt) => {
    const owner = await closedAfterTest(open());
    const proxy = await startProxy(undefined);
    const write = WRITERS[name](cacheAt(urlOf(proxy)));
    await expect(write()).rejects.toMatchObject({ code: "CONNECTION_FAILED" });
    proxy.target = await owner.listen({ port: 0 });
    await write();
    expect(owner.dbsize()).toBeGreaterThan(0);
  });
});

test("calls that wait for the cache are not overtaken", async () => {
  const opening = closedAfterTest(open());
  const store = new KeyvStore(opening);
  const calls = ["1", "2", "3"].map((value) => store.set("k", value));
  await opening;
  await Promise.all([...calls, store.set("k", "last")]);
  expect(await store.get("k")).toBe("last");
});

test.each([
  ["Keyv", (cache) => new Keyv({ store: new KeyvStore(cache) }).set("k", 1)],
  ["a session's write with no callback", (cache) => new SessionStore(cache).destroy("k")],
  ["Next.js", (cache) => new (createCacheHandler({ cache }))().get("/a", { kind: "APP_PAGE" })],
])("a failure under %s that nobody hears is one warning", async (_, use) => {
  const warnings = [];
  const cache = await open({ onWarning: (warning) => warnings.push([warning.code, warning.cause.code]) });
  await use(cache);
  await cache.close();
  await use(cache);
  await use(cache);
  await vi.waitFor(() => expect(warnings).toEqual([["ADAPTER_FAILED", "CLOSED"]]));
});

test("what is no cache is refused at once", () => {
  for (const given of [undefined, {}, "redis://host"]) expect(() => new KeyvStore(given)).toThrow("takes the cache");
});
