/** What both adapters promise, whatever cache they are given. */
import { promisify } from "node:util";
import Keyv from "keyv";
import { describe, expect, test } from "vitest";
import { SessionStore } from "../../src/adapters/express-session.js";
import { KeyvStore } from "../../src/adapters/keyv.js";
import { nodeFileSystem } from "../../src/disk/node-file-system.js";
import { open } from "../../src/entries/index.js";
import { tempDir } from "../support/environment.js";
import { closedAfterTest, ebbdbCaches } from "./caches.js";

const HOUR_MS = 3_600_000;

function adaptersOn(cache) {
  const store = new SessionStore(cache, { ttlMs: HOUR_MS });
  const sessions = (method, ...args) => promisify(store[method]).apply(store, args);
  return { sessions, keyv: new Keyv({ store: new KeyvStore(cache), throwOnErrors: true }) };
}

/** The real disk, until `isFull` is set. */
function fillableDisk() {
  const disk = Object.create(nodeFileSystem);
  disk.openForAppend = (...args) => {
    const file = nodeFileSystem.openForAppend(...args);
    const append = file.append.bind(file);
    file.append = (bytes) => {
      if (disk.isFull) throw Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
      append(bytes);
    };
    return file;
  };
  return disk;
}

const writes = {
  "a login": ({ sessions }) => sessions("set", "new", { cookie: {} }),
  "a touch": ({ sessions }) => sessions("touch", "old", { cookie: { expires: new Date(Date.now() + 60_000) } }),
  "a logout": ({ sessions }) => sessions("destroy", "old"),
  "clearing the sessions": ({ sessions }) => sessions("clear"),
  "Keyv's set": ({ keyv }) => keyv.set("new", 1),
  "Keyv's delete": ({ keyv }) => keyv.delete("old"),
  "Keyv's clear": ({ keyv }) => keyv.clear(),
};

describe.each(ebbdbCaches)("on $name", ({ openCache }) => {
  test("lifetimes are exact under ttlJitter, defaultTtlMs and a clock of the cache's own", async () => {
    let nowMs = 1_000_000;
    const cache = await openCache({ ttlJitter: 0.9, defaultTtlMs: 1000 * HOUR_MS, now: () => nowMs });
    const { sessions, keyv } = adaptersOn(cache);
    await Promise.all([sessions("set", "set", { cookie: {} }), sessions("set", "touched", { cookie: {} })]);
    await Promise.all([keyv.set("timed", 1, HOUR_MS), keyv.set("lasting", 1)]);
    nowMs += 10_000;
    await sessions("touch", "touched", { cookie: {} });
    const keys = ["sess:set", "sess:touched", "keyv::keyv:timed", "keyv::keyv:lasting"];
    const lifetimes = await Promise.all(keys.map((key) => cache.pttl(key)));
    expect(lifetimes.slice(0, 3)).toEqual([HOUR_MS - 10_000, HOUR_MS, HOUR_MS - 10_000]);
    expect(lifetimes[3], "Keyv gave no lifetime, so the default applies").toBeGreaterThan(HOUR_MS);
  });

  test("calls that are made without waiting keep their order", async () => {
    const cache = await openCache();
    const store = new KeyvStore(cache);
    const calls = [store.set("a", "1", HOUR_MS), store.get("a"), store.delete("a"), store.get("a")];
    expect(await Promise.all(calls)).toEqual([true, "1", true, undefined]);
    const { sessions } = adaptersOn(cache);
    await Promise.all([sessions("set", "a", { cookie: {} }), sessions("destroy", "a")]);
    expect(await cache.dbsize()).toBe(0);
  });

  test.each(Object.keys(writes))("%s fails if the log refuses it", async (write) => {
    const fileSystem = fillableDisk();
    const adapters = adaptersOn(await openCache({ dir: tempDir(), fileSystem }));
    await Promise.all([adapters.sessions("set", "old", { cookie: {} }), adapters.keyv.set("old", 1)]);
    fileSystem.isFull = true;
    await expect(writes[write](adapters)).rejects.toThrow();
    fileSystem.isFull = false;
  });
});

test.each([
  ["with no directory", () => ({})],
  ["with the AOF off", () => ({ dir: tempDir(), appendonly: false })],
  ["that evicts", () => ({ maxKeys: 3, maxmemoryPolicy: "allkeys-lru" })],
])("on a cache %s, every write succeeds", async (_, options) => {
  const cache = await closedAfterTest(open(options()));
  const adapters = adaptersOn(cache);
  await adapters.sessions("set", "old", { cookie: {} });
  for (const write of Object.values(writes)) await write(adapters);
  expect(cache.keys()).toEqual([]);
});

test("on a replica, reads work and every write fails", async () => {
  const master = await closedAfterTest(open());
  await Promise.all([adaptersOn(master).sessions("set", "old", { cookie: {} }), adaptersOn(master).keyv.set("old", 1)]);
  const replica = await closedAfterTest(open());
  await replica.replicaOf(`redis://127.0.0.1:${(await master.listen({ port: 0 })).port}`);
  const adapters = adaptersOn(replica);
  expect([await adapters.sessions("get", "old"), await adapters.keyv.get("old")]).toEqual([{ cookie: {} }, 1]);
  for (const write of Object.values(writes)) await expect(write(adapters)).rejects.toMatchObject({ code: "READONLY" });
});

test("a full cache that evicts nothing refuses a login, and takes a logout", async () => {
  const { sessions } = adaptersOn(await closedAfterTest(open({ maxKeys: 1 })));
  await sessions("set", "a", { cookie: {} });
  await expect(sessions("set", "b", { cookie: {} })).rejects.toMatchObject({ code: "OOM" });
  await sessions("destroy", "a");
  expect(await sessions("length")).toBe(0);
});
