import { deserialize, serialize } from "node:v8";
import keyvTestSuite, { keyvIteratorTests } from "@keyv/test-suite";
import fc from "fast-check";
import Keyv5 from "keyv";
import Keyv4 from "keyv4";
import Keyv6 from "keyv6";
import * as vitest from "vitest";
import { KeyvStore } from "../../src/adapters/keyv.js";
import { open } from "../../src/entries/index.js";
import { closedAfterTest } from "./caches.js";

const { afterAll, describe, expect, test } = vitest;

/** The suite is written for Keyv 5. This undoes the three changes of Keyv 6 that it trips over with any store. */
class Keyv6ForSuite extends Keyv6 {
  constructor({ serialize: stringify, deserialize: parse, ...options } = {}) {
    super({ ...options, serialization: stringify && { stringify, parse } });
    this.on("error", (error) => {
      throw typeof error === "string" ? new Error(error) : error;
    });
  }

  async delete(key) {
    return [await super.delete(key)].flat().every(Boolean);
  }
}

/** Keyv 4 reports a symbol by an event. */
class Keyv4ForSuite extends Keyv4 {
  constructor(options) {
    super(options);
    this.on("error", (error) => {
      throw new Error(error);
    });
  }
}

describe.each([
  [4, Keyv4ForSuite],
  [5, Keyv5],
  [6, Keyv6ForSuite],
])("Keyv's compliance suite under Keyv %i", async (_, Keyv) => {
  const cache = await open();
  afterAll(() => cache.close());
  keyvTestSuite(vitest, Keyv, () => new KeyvStore(cache, { onError() {} }));
  keyvIteratorTests(vitest, Keyv, () => new KeyvStore(cache, { onError() {} }));
});

/** Writes as release 0.1.0 did. */
const firstReleaseStore = (cache) => ({
  async set(key, value) {
    cache.set(`${this.namespace ?? ""}::${key}`, value);
  },
  get() {},
  delete() {},
  clear() {},
});

async function entriesOf(keyv) {
  const entries = [];
  for await (const entry of keyv.iterator()) entries.push(entry);
  return entries.sort();
}

const SETUPS = [
  {},
  { useKeyPrefix: false },
  { namespace: undefined, useKeyPrefix: false },
  { namespace: "users" },
  { namespace: "users", useKeyPrefix: false },
  { namespace: "shop::carts" },
  { namespace: "shop::carts", useKeyPrefix: false },
];

describe.each([
  ["the first release", "5", firstReleaseStore, Keyv5],
  ["the first release", "6", firstReleaseStore, Keyv6],
  ["Keyv 5", "6", (cache) => new KeyvStore(cache), Keyv6],
])("entries stored by %s, under Keyv %s", (_, __, oldStore, Keyv) => {
  test.each(SETUPS)("are read, listed, replaced, deleted and cleared with %j", async (options) => {
    const cache = await closedAfterTest(open());
    const keys = ["a", "a::b", ":c", "d"];
    const old = new Keyv5({ store: oldStore(cache), ...options });
    for (const key of keys) await old.set(key, { key, bytes: Buffer.of(255) });
    const keyv = new Keyv({ store: new KeyvStore(cache), ...options });
    expect(await keyv.getMany(keys)).toEqual(keys.map((key) => ({ key, bytes: Buffer.of(255) })));
    await keyv.set("a::b", "new");
    expect([await keyv.get("a::b"), cache.dbsize()]).toEqual(["new", 4]);
    const listed = (await entriesOf(keyv)).map(([key]) => key.replace(":carts:", "")); // Keyv 5 cuts at the first colon.
    expect(listed.sort()).toEqual([...keys].sort());
    expect([await keyv.delete(":c"), await keyv.has(":c")]).toEqual([true, false]);
    await keyv.clear();
    expect(cache.keys()).toEqual([]);
  });
});

test("Keyv 5 and 6 can share entries during an upgrade", async () => {
  const cache = await closedAfterTest(open());
  const [five, six] = [Keyv5, Keyv6].map((Keyv) => new Keyv({ store: new KeyvStore(cache), namespace: "n" }));
  await six.setMany([{ key: "a", value: 1, ttl: 3_600_000 }]);
  expect([await five.get("a"), Math.ceil(cache.ttl("n::n:a") / 60)]).toEqual([1, 60]);
  await five.delete("a");
  expect(await six.hasMany(["a"])).toEqual([false]);
});

test("under Keyv 6 a key that begins with the namespace finds Keyv 5's entry, and is a key of its own", async () => {
  const cache = await closedAfterTest(open());
  const [five, six] = [Keyv5, Keyv6].map((Keyv) => new Keyv({ store: new KeyvStore(cache), namespace: "user" }));
  await five.set("user:1", "old");
  expect(await six.get("user:1")).toBe("old");
  expect([await six.delete("user:1"), await six.get("user:1")]).toEqual([true, undefined]);
  await six.set("2", "short");
  expect(await six.get("user:2")).toBeUndefined();
  await six.set("user:2", "long");
  expect(await entriesOf(six)).toEqual([
    ["2", "short"],
    ["user:2", "long"],
  ]);
});

test("no namespace reaches another's entries, however they nest", async () => {
  const setup = fc.constantFrom([Keyv5, true], [Keyv5, false], [Keyv6, true]);
  const names = fc.shuffledSubarray(["shop", "shop:", "shop::", "shop::carts", "shop:carts", "shop::carts::x", "::x"], {
    minLength: 2,
    maxLength: 2,
  });
  const keys = ["1", ":1", "::1", "carts::1", "x::1", "carts::x::1"];
  const cache = await closedAfterTest(open());
  const check = async (namespaces, ...setups) => {
    const [mine, other] = setups.map(
      ([Keyv, useKeyPrefix], i) => new Keyv({ store: new KeyvStore(cache), namespace: namespaces[i], useKeyPrefix }),
    );
    for (const key of keys) await other.set(key, "other's");
    expect([await entriesOf(mine), await mine.get("1"), await mine.get("carts::1")]).toEqual([
      [],
      undefined,
      undefined,
    ]);
    for (const key of keys) await mine.set(key, "mine");
    await mine.clear();
    expect(await other.getMany(keys)).toEqual(keys.map(() => "other's"));
    await other.clear();
    expect(cache.keys()).toEqual([]);
  };
  await fc.assert(fc.asyncProperty(names, setup, setup, check), { seed: 1, numRuns: 200 });
});

test("Keyv 5's hooks still see setMany and deleteMany", async () => {
  const keyv = new Keyv5({ store: new KeyvStore(await closedAfterTest(open())) });
  const seen = [];
  for (const hook of ["preSet", "postDelete"]) keyv.hooks.addHandler(hook, () => seen.push(hook));
  await keyv.setMany([{ key: "a", value: 1 }]);
  expect([await keyv.deleteMany(["a"]), seen]).toEqual([true, ["preSet", "postDelete"]]);
});

test("a serializer's bytes come back whole, in a Buffer or in any string", async () => {
  const cache = await closedAfterTest(open());
  const value = new Map([
    ["when", new Date(0xd800d800)],
    ["odd", "\udc00"],
  ]);
  const asText = (encoding) => ({
    stringify: (entry) => Buffer.concat([serialize(entry), Buffer.of(0, 0xd8, 0xd8, 0)]).toString(encoding),
    parse: (text) => deserialize(Buffer.from(text, encoding)),
  });
  const keyvs = [
    new Keyv4({ store: new KeyvStore(cache), compression: { serialize, deserialize } }),
    new Keyv5({
      store: new KeyvStore(cache),
      serialize: asText("latin1").stringify,
      deserialize: asText("latin1").parse,
    }),
    new Keyv6({ store: new KeyvStore(cache), serialization: asText("utf16le") }),
  ];
  for (const keyv of keyvs) {
    await keyv.set("a", value);
    expect([await keyv.get("a"), await entriesOf(keyv)]).toEqual([value, [["a", value]]]);
  }
});

test.each([
  [4, Keyv4],
  [5, Keyv5],
  [6, Keyv6],
])("Keyv %i cannot take a store from another namespace", async (_, Keyv) => {
  const store = new KeyvStore(await closedAfterTest(open()), { onError() {} });
  const pages = new Keyv({ store, namespace: "pages" });
  expect(() => new Keyv({ store, namespace: "carts" })).toThrow("Give each Keyv a new KeyvStore");
  await pages.set("a", 1);
  expect(await new Keyv({ store, namespace: "pages" }).get("a")).toBe(1);
  const carts = new Keyv({ store, namespace: "carts" });
  await carts.set("a", 2);
  await expect(store.clear(), "nor clear one that was handed on").rejects.toThrow("Give each Keyv a new KeyvStore");
  expect(await carts.get("a")).toBe(2);
});

test.each([
  [5, Keyv5],
  [6, Keyv6],
])("Keyv %i may change its own namespace", async (_, Keyv) => {
  const cache = await closedAfterTest(open());
  const keyv = new Keyv({ store: new KeyvStore(cache), namespace: "old" });
  keyv.namespace = "new";
  await keyv.set("a", 1);
  expect(cache.keys()).toEqual(["new::new:a"]);
});
