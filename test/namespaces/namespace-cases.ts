/**
 * What a namespace does on every kind of cache. `other` is a second client of the same data.
 * Redis's clock cannot be moved, so an entry is aged by moving its key's deadline, from which its freshness follows.
 */
import { expect } from "vitest";
import { tagsOf } from "../../src/cache/for-adapters.js";
import { UsageError } from "../../src/entries/index.js";
import { eventually, failureOf, heldLoader } from "../cache/support.js";

const HOUR_MS = 3_600_000;
const TIMES = { ttlMs: HOUR_MS, staleMs: HOUR_MS };

const makeStale = (cache, key) => cache.pexpire(`ebb:n:${key}`, HOUR_MS / 2);
const unwanted = () => expect.unreachable("the loader was called");
const tagRecordsOf = async (cache) => (await cache.keys("ebb-tag:*")).sort();

/** Lets the calls that were made go through their steps: each round waits for a reply behind theirs, on every node. */
async function settle(cache) {
  for (let round = 0; round < 8; round++) await cache.dbsize();
}

export const namespaceCases = {
  async "values come back equal"(cache, { other }) {
    const rich = {
      at: new Date(5),
      map: new Map([[{ a: 1 }, new Set([2n ** 70n])]]),
      bytes: Buffer.from([0, 255, 10]),
      vector: Float32Array.of(0.5, -1),
      gap: undefined,
      odd: [Number.NaN, -Infinity, -0],
    };
    for (const value of [null, false, 0, "", "żółć 🐢", [], { a: [1, { b: "c" }] }, "x".repeat(200_000), rich]) {
      await cache.namespace("n").set("k", value);
      expect(await other.namespace("n").get("k")).toStrictEqual(value);
      expect(await cache.namespace("n").fetch("k", unwanted)).toStrictEqual(value);
    }
  },

  async "an instance comes back as its fields, unless they would not hold its contents"(cache) {
    const n = cache.namespace("n");
    class Row {
      id = 7;
    }
    class Document {
      #at = new Date(5);
      toJSON() {
        return { at: this.#at, row: new Row() };
      }
    }
    await n.set("k", [new Row()]);
    expect(await n.get("k")).toStrictEqual([{ id: 7 }]);
    expect(await n.fetch("other", () => new Document())).toStrictEqual({ at: new Date(5), row: { id: 7 } });
    const decimal = Object.assign(new Row(), { toJSON: () => "7" });
    await n.set("k", { decimal, links: new Map([[1, new URL("http://a.test")]]) });
    expect(await n.get("k")).toStrictEqual({ decimal: "7", links: new Map([[1, "http://a.test/"]]) });
  },

  async "what cannot come back is refused by set, and fetch gives it unstored"(cache) {
    const errors = [];
    const n = cache.namespace("n", { onError: (error) => errors.push(error.code) });
    class User {
      id = 1;
      get isBanned() {
        return true;
      }
    }
    class Account {
      #cents = 5;
      id = 1;
      cents() {
        return this.#cents;
      }
    }
    const cycle = { list: [] };
    cycle.list.push(cycle);
    const values = [
      new User(),
      [new (class extends User {})()],
      new Account(),
      Object.assign(Object.create({ role: "admin" }), { id: 1 }),
      Object.assign(new Map(), { limit: 1 }),
      new (class {})(),
      Object.assign(new Error("a"), { code: 1 }),
      () => {},
      { a: Promise.resolve() },
      cycle,
    ];
    for (const value of values) {
      expect(await failureOf(() => n.set("k", value, { tags: ["t"] }))).toBeInstanceOf(UsageError);
      expect(await n.fetch("k", () => value)).toBe(value);
    }
    expect(await n.fetch("k", () => 1, { tags: () => JSON.parse("{") })).toBe(1);
    expect(errors).toEqual([...values.map(() => "BAD_USAGE"), undefined]);
    expect((await failureOf(() => n.set("k", cycle))).message).toContain("value.list[0] is a cycle");
    expect(await cache.keys("ebb[:-][nt]*")).toEqual([]);
  },

  async "a command that reaches entries keeps its place among calls that were not awaited"(cache) {
    const n = cache.namespace("n");
    const tags = ["t"];
    const calls = [n.set("a", 1, { tags }), cache.del("ebb:n:a"), cache.set("later", 1), n.get("a")];
    expect(await Promise.all(calls)).toEqual([undefined, 1, true, undefined]);
    await Promise.all([n.set("b", 1, { tags }), cache.flushdb(), cache.set("last", 1)]);
    expect(await cache.keys()).toEqual(["last"]);
  },

  async "a load keeps the tags that it was given, though their array is used again"(cache) {
    const [n, loader, tags] = [cache.namespace("n"), heldLoader(), ["given"]];
    const fetched = n.fetch("k", loader, { tags });
    tags[0] = "later";
    (await loader.nth(1)).resolve(1);
    await fetched;
    await cache.invalidateTags("given");
    expect(await n.get("k")).toBeUndefined();
  },

  async "a key may be text, a number or bytes"(cache) {
    const n = cache.namespace("n");
    for (const key of [7, "ключ", "", Buffer.from([255])]) await n.set(key, String(key));
    expect([await n.get("7"), await n.get(7n), await n.get(Buffer.from("ключ")), await n.get("")]).toEqual([
      "7",
      "7",
      "ключ",
      "",
    ]);
    expect([await n.delete(7), await n.delete(7), await n.get(7)]).toEqual([true, false, undefined]);
    await n.clear();
    expect(await cache.dbsize()).toBe(0);
  },

  async "bad arguments are refused, and change nothing"(cache) {
    const n = cache.namespace("n");
    for (const key of [undefined, null, true, {}, Number.NaN, Infinity, "cake 🎂".slice(0, 6)]) {
      for (const call of [
        () => n.get(key),
        () => n.set(key, 1),
        () => n.fetch(key, unwanted),
        () => n.getMany([key]),
      ]) {
        expect(await failureOf(call)).toBeInstanceOf(UsageError);
      }
    }
    for (const call of [
      () => n.set("k", undefined),
      () => n.delete(1, 2),
      () => n.getMany("abc"),
      () => n.clear("a"),
    ]) {
      expect(await failureOf(call)).toBeInstanceOf(UsageError);
    }
    expect(await failureOf(() => n.set("k", 1, { ttl: 5 }))).toBeInstanceOf(UsageError);
    expect(await failureOf(() => cache.invalidateTags(7))).toBeInstanceOf(UsageError);
    expect(await cache.dbsize()).toBe(0);
  },

  async "a codec replaces the encoding"(cache) {
    const urls = cache.namespace("n", { codec: { encode: String, decode: (text) => new URL(text) } });
    expect(await urls.fetch("k", () => new URL("http://a.test/é"))).toEqual(new URL("http://a.test/é"));
    expect(await urls.get("k")).toBeInstanceOf(URL);
    const bytes = cache.namespace("b", {
      codec: { encode: (list) => Uint8Array.from(list), decode: (stored) => [...stored] },
    });
    await bytes.set("k", [255, 10, 0]);
    expect(await bytes.get("k")).toEqual([255, 10, 0]);
  },

  async "bytes that do not decode are a miss, go to onError, and are replaced"(cache) {
    for (const spoil of [
      () => cache.set("ebb:n:k", "foreign"),
      () => cache.set("ebb:n:k", "ebb1 a\n{"),
      () => cache.rpush("ebb:n:k", "a"),
    ]) {
      const errors = [];
      const n = cache.namespace("n", { onError: (error, where) => errors.push([error.code, where]) });
      await spoil();
      expect(await n.get("k")).toBeUndefined();
      expect(errors).toEqual([["BAD_ENTRY", { namespace: "n", key: "k" }]]);
      expect([await n.fetch("k", () => 1), await n.get("k"), await n.delete("k")]).toEqual([1, 1, true]);
    }
  },

  async "an entry's key lasts for ttlMs and staleMs, and get gives it while fresh"(cache) {
    const n = cache.namespace("n", TIMES);
    await n.set("k", 1);
    await n.set("lasting", 1, { ttlMs: Infinity });
    await n.fetch("own", () => ({ hours: 5 }), { ttlMs: (value) => value.hours * HOUR_MS, staleMs: 0 });
    const hoursOf = async (key) => Math.round((await cache.pttl(`ebb:n:${key}`)) / HOUR_MS);
    expect([await hoursOf("k"), await hoursOf("own"), await cache.ttl("ebb:n:lasting")]).toEqual([2, 5, -1]);
    await makeStale(cache, "k");
    expect([await n.get("k"), await cache.namespace("n").get("k"), await n.get("lasting")]).toEqual([
      undefined,
      undefined,
      1,
    ]);
  },

  async "a stale entry is given at once, and refreshed once"(cache) {
    const n = cache.namespace("n", TIMES);
    await n.set("k", "old");
    await makeStale(cache, "k");
    const loader = heldLoader();
    expect(await Promise.all([1, 2, 3].map(() => n.fetch("k", loader)))).toEqual(["old", "old", "old"]);
    (await loader.nth(1)).resolve("new");
    await eventually(async () => expect(await n.get("k")).toBe("new"));
    expect(loader.callCount).toBe(1);
    expect(n.stats).toMatchObject({ staleHits: 3, loads: 1, hits: 1 });
  },

  async "a failed refresh keeps the old value, and one that finds nothing removes it"(cache) {
    const errors = [];
    const n = cache.namespace("n", { ...TIMES, onError: (error) => errors.push(error.message) });
    for (const key of ["k", "gone"]) {
      await n.set(key, "old");
      await makeStale(cache, key);
    }
    expect(await n.fetch("k", () => Promise.reject(new Error("down")))).toBe("old");
    await eventually(() => expect(errors).toEqual(["down"]));
    expect(await n.fetch("k", () => Promise.reject(new Error("down")))).toBe("old");
    expect(await n.fetch("gone", () => undefined)).toBe("old");
    await eventually(async () => expect(await cache.exists("ebb:n:gone")).toBe(false));
  },

  async "concurrent misses share one load, and each gets a copy"(cache, { other, sharesLoads }) {
    const loader = heldLoader();
    const first = cache.namespace("n").fetch("k", loader, { tags: ["t"] });
    const load = await loader.nth(1);
    const later = [cache, sharesLoads ? other : cache].map((each) =>
      each.namespace("n").fetch("k", loader, { tags: ["t"] }),
    );
    await cache.invalidateTags("unrelated");
    await settle(other);
    load.resolve({ a: 1 });
    const values = await Promise.all([first, ...later]);
    expect(values).toEqual([{ a: 1 }, { a: 1 }, { a: 1 }]);
    expect([new Set(values).size, loader.callCount]).toEqual([3, 1]);
    expect(await other.namespace("n").get("k")).toEqual({ a: 1 });
  },

  async "null is cached, while undefined, a failure and a ttlMs of 0 are not"(cache) {
    const n = cache.namespace("n");
    expect(await n.fetch("k", () => undefined)).toBeUndefined();
    await expect(n.fetch("k", () => JSON.parse("{"))).rejects.toThrow(SyntaxError);
    expect(await n.fetch("k", () => 1, { ttlMs: () => 0 })).toBe(1);
    expect([await n.fetch("k", () => null), await n.fetch("k", unwanted)]).toEqual([null, null]);
    expect(n.stats).toEqual({ hits: 1, staleHits: 0, misses: 4, loads: 4, loadErrors: 1 });
  },

  async "timeoutMs aborts the loader and frees the key"(cache) {
    const n = cache.namespace("n");
    const loader = heldLoader();
    // On a busy machine the time may pass before the loader starts.
    await eventually(async () => {
      await expect(n.fetch("k", loader, { timeoutMs: 20 })).rejects.toMatchObject({ code: "LOAD_TIMEOUT" });
      expect(loader.callCount).toBeGreaterThan(0);
    });
    const hung = await loader.nth(1);
    expect(hung.signal.reason).toMatchObject({ code: "LOAD_TIMEOUT" });
    hung.resolve("late");
    await settle(cache);
    expect(await n.fetch("k", () => "next")).toBe("next");
    expect(n.stats.loadErrors).toBe(loader.callCount);
  },

  async "a caller's signal or timeoutMs ends that caller's wait alone"(cache) {
    const n = cache.namespace("n");
    const loader = heldLoader();
    const controller = new AbortController();
    const leaving = failureOf(() => n.fetch("k", loader, { signal: controller.signal }));
    const load = await loader.nth(1);
    const staying = n.fetch("k", loader);
    controller.abort("gone");
    expect(await leaving).toBe("gone");
    await expect(n.fetch("k", loader, { timeoutMs: 5 })).rejects.toMatchObject({ code: "LOAD_TIMEOUT" });
    expect(load.signal.aborted).toBe(false);
    load.resolve(1);
    expect([await staying, await n.get("k"), loader.callCount]).toEqual([1, 1, 1]);
  },

  async "a load does not undo a later write"(cache, { other }) {
    const n = cache.namespace("n", TIMES);
    const deleter = other.namespace("n");
    const writes = [
      [() => other.namespace("n").set("k", "newer"), "newer"],
      [() => deleter.delete("k"), undefined],
      [() => deleter.clear(), undefined],
      [() => other.del("ebb:n:k"), undefined],
    ];
    for (const [write, expected] of writes) {
      await n.delete("k");
      const loader = heldLoader();
      const waiting = n.fetch("k", loader, { tags: ["t"] });
      const load = await loader.nth(1);
      await write();
      load.resolve("late");
      expect([await waiting, await n.get("k"), await tagRecordsOf(cache)]).toEqual(["late", expected, []]);
    }
  },

  async "a caller who comes after another client's delete does not join the load from before it"(cache, { other }) {
    const [n, loader] = [cache.namespace("n"), heldLoader()];
    const before = n.fetch("k", loader);
    const load = await loader.nth(1);
    await other.namespace("n").delete("k");
    expect(await n.fetch("k", () => "new")).toBe("new");
    load.resolve("outdated");
    expect([await before, await n.get("k")]).toEqual(["outdated", "new"]);
  },

  async "a refresh does not undo another client's write"(cache, { other }) {
    const n = cache.namespace("n", TIMES);
    for (const [write, expected] of [
      [(each) => each.set("k", "newer"), "newer"],
      [(each) => each.delete("k"), undefined],
    ]) {
      await n.set("k", "old");
      await makeStale(cache, "k");
      const loader = heldLoader();
      await n.fetch("k", loader);
      const load = await loader.nth(1);
      await write(other.namespace("n"));
      load.resolve("late");
      await settle(cache);
      expect(await n.get("k")).toBe(expected);
    }
  },

  async "tags span namespaces and clients, and catch stale entries"(cache, { other }) {
    const [n, m] = [cache.namespace("n", TIMES), cache.namespace("m")];
    await n.set("stale", 1, { tags: ["team:7"] });
    await makeStale(cache, "stale");
    await n.set("kept", 1, { tags: ["team:9"] });
    await m.set("both", 1, { tags: ["team:9", 'é \n"', "team:9"] });
    await m.fetch("loaded", () => ({ team: 7 }), { tags: (value) => [`team:${value.team}`] });
    expect([await m.get("both"), await m.get("loaded")]).toEqual([1, { team: 7 }]);
    await other.invalidateTags("team:7", 'é \n"');
    await m.set("after", 1, { tags: ["team:7"] });
    expect([await m.get("both"), await m.get("loaded"), await n.get("kept"), await m.get("after")]).toEqual([
      undefined,
      undefined,
      1,
      1,
    ]);
    expect(await n.fetch("stale", () => 2)).toBe(2);
  },

  async "tags catch a load under way, and later callers do not get its value"(cache, { other }) {
    for (const tags of [["t"], () => ["t"]]) {
      const n = cache.namespace("n");
      await n.delete("k");
      const loader = heldLoader();
      const before = n.fetch("k", loader, { tags });
      const first = await loader.nth(1);
      await other.invalidateTags("t");
      const after = n.fetch("k", loader, { tags });
      await (Array.isArray(tags) ? loader.nth(2) : settle(cache));
      first.resolve("outdated");
      expect([await before, await n.get("k")]).toEqual(["outdated", undefined]);
      (await loader.nth(2)).resolve("new");
      expect([await after, await n.get("k")]).toEqual(["new", "new"]);
    }
  },

  async "losing our own records causes a miss, never a wrong hit"(cache) {
    const n = cache.namespace("n");
    await n.set("old", 1, { tags: ["t"] });
    await cache.del("ebb-tag:t");
    await n.set("new", 1, { tags: ["t"] });
    expect([await n.get("old"), await n.get("new")]).toEqual([undefined, 1]);
    await n.delete("old");
    expect(await n.get("new")).toBe(1);

    const loader = heldLoader();
    const waiting = n.fetch("k", loader, { tags: ["u"] });
    const load = await loader.nth(1);
    await cache.invalidateTags("u");
    await cache.del("ebb-invalidations");
    await n.fetch("begins another log", () => 1, { tags: ["v"] });
    load.resolve("outdated");
    expect([await waiting, await n.get("k")]).toEqual(["outdated", undefined]);
  },

  async "records go with their last entry"(cache) {
    const n = cache.namespace("n");
    await cache.invalidateTags("never", "used");
    expect(await cache.dbsize()).toBe(0);
    await Promise.all([1, 2, 3].map((key) => n.set(key, 1, { tags: ["all", `own:${key}`] })));
    await n.set(1, 1, { tags: ["all", "changed"] });
    await n.delete(2);
    expect(await tagRecordsOf(cache)).toEqual(["ebb-tag:all", "ebb-tag:changed", "ebb-tag:own:3"]);
    expect([await n.get(1), await n.get(3)]).toEqual([1, 1]);
    await n.clear();
    expect(await cache.dbsize()).toBe(0);
    for (const hours of [1, 3, 2]) await n.set(hours, 1, { ttlMs: hours * HOUR_MS, tags: ["t"] });
    // An engine needs no deadline to remove it.
    const leftMs = await cache.pttl("ebb-tag:t");
    expect(leftMs === -1 || Math.round(leftMs / HOUR_MS) === 3).toBe(true);
  },

  async "clear reaches its own namespace alone"(cache) {
    const names = ["a", "a:b", "a%3Ab", "a*", "*", "[a]", "a\\", "{a}", "é", "a?"];
    await cache.set("a:k", "plain");
    for (const name of names) await cache.namespace(name).set("b:k", name, { tags: ["t"] });
    for (const [index, name] of names.entries()) {
      await cache.namespace(name).clear();
      const left = await Promise.all(names.map((each) => cache.namespace(each).get("b:k")));
      expect(left.filter(Boolean)).toEqual(names.slice(index + 1));
    }
    expect(await cache.keys()).toEqual(["a:k"]);
  },

  async "calls that are not awaited run in order"(cache) {
    const n = cache.namespace("n");
    const tags = ["t"];
    const calls = [
      n.set("k", 1, { tags }),
      n.get("k"),
      n.delete("k"),
      n.get("k"),
      n.set("k", 2, { tags }),
      n.get("k"),
      cache.invalidateTags("t"),
      n.get("k"),
      n.set("k", 3, { tags }),
      n.clear(),
      n.get("k"),
      n.set("k", 4, { tags }),
      n.fetch("k", unwanted),
    ];
    expect((await Promise.all(calls)).filter((each) => typeof each === "number")).toEqual([1, 2, 4]);
  },

  async "has, getMany and keys see the fresh entries"(cache, { other }) {
    const n = cache.namespace("n", TIMES);
    for (const key of ["team:1", "team:é*", "user:1", 7, "team:stale"]) await n.set(key, { key });
    await n.set("team:ended", 1, { tags: ["t"] });
    await cache.namespace("n:team").set("2", 1);
    await makeStale(cache, "team:stale");
    await other.invalidateTags("t");
    const loader = heldLoader();
    const loading = n.fetch("team:loading", loader);
    const load = await loader.nth(1);
    await n.get(7);
    const asked = ["7", "team:stale", "team:1", "team:ended", "team:loading", 7];
    expect(await n.getMany(asked)).toEqual([
      { key: 7 },
      undefined,
      { key: "team:1" },
      undefined,
      undefined,
      { key: 7 },
    ]);
    expect(await Promise.all(asked.map((key) => n.has(key)))).toEqual([true, false, true, false, false, true]);
    expect([await n.getMany(new Set()), n.stats.hits, n.stats.misses]).toEqual([[], 4, 4]);
    const listed = async (...start) => {
      const keys = [];
      for await (const key of n.keys(...start)) keys.push(key);
      return keys.sort();
    };
    expect([await listed("team:"), await listed("team:é*"), await listed("*"), await listed()]).toEqual([
      ["team:1", "team:é*"],
      ["team:é*"],
      [],
      ["7", "team:1", "team:é*", "user:1"],
    ]);
    load.resolve(undefined);
    await loading;
  },

  async "force loads over a fresh entry and an earlier load, and a loader is given the old value"(cache) {
    const n = cache.namespace("n", TIMES);
    const append = ({ stale = [] }) => [...stale, stale.length];
    expect(await n.fetch("k", append)).toEqual([0]);
    expect([await n.fetch("k", append, { force: true }), await n.get("k")]).toEqual([
      [0, 1],
      [0, 1],
    ]);
    await expect(n.fetch("k", () => JSON.parse("{"), { force: true })).rejects.toThrow(SyntaxError);
    await makeStale(cache, "k");
    expect(await n.fetch("k", append)).toEqual([0, 1]);
    await eventually(async () => expect(await n.get("k")).toEqual([0, 1, 2]));

    const loader = heldLoader();
    const earlier = n.fetch("other", loader);
    const load = await loader.nth(1);
    expect(await n.fetch("other", () => "forced", { force: true })).toBe("forced");
    load.resolve("earlier");
    expect([await earlier, await n.get("other")]).toEqual(["earlier", "forced"]);
  },

  async "loaders that wait for themselves or for each other get their values"(cache) {
    const n = cache.namespace("n", TIMES);
    let version = 0;
    const inner = () => n.fetch("k", () => ({ version: ++version }));
    const outer = () =>
      n.fetch("k", () => new Promise((resolve) => setTimeout(() => resolve(inner().then((row) => ({ row }))))));
    expect([await outer(), await n.get("k")]).toEqual([{ row: { version: 1 } }, { row: { version: 1 } }]);
    await makeStale(cache, "k");
    await outer();
    await eventually(async () => expect(await n.get("k")).toEqual({ row: { version: 2 } }));
    expect(await cache.getOrSet("plain", async () => `${await cache.getOrSet("plain", () => "in")}, out`)).toBe(
      "in, out",
    );

    const gate = heldLoader();
    const needing = (key, needed) => n.fetch(key, () => gate().then(() => n.fetch(needed, () => "leaf")));
    const both = Promise.all([needing("a", "b"), needing("b", "a")]);
    for (const load of await Promise.all([gate.nth(1), gate.nth(2)])) load.resolve();
    expect(await both).toEqual(["leaf", "leaf"]);
  },

  async "an adapter's tags are named at read time, can be stale, and can be kept"(cache, { other }) {
    const [tags, others] = [tagsOf(cache), tagsOf(other)];
    const long = "long".repeat(50);
    expect(await tags.standingSinceTime(["page"], 1)).toBe("fresh");
    const before = await tags.moment();
    await cache.namespace("n").set("k", 1, { tags: ["ended"] });
    const standings = (moment) =>
      Promise.all(["ended", "stale", long, "page", "é"].map((tag) => tags.standing(["x", tag], moment)));
    expect(await standings(before)).toEqual(Array(5).fill("fresh"));
    await others.invalidate(["ended"]);
    await others.invalidate(["stale", "page"], { staleMs: Infinity, keep: ["page"] });
    await other.invalidateTags(long);
    expect(await standings(before)).toEqual(["expired", "stale", "expired", "stale", "fresh"]);
    expect([await standings(await tags.moment()), await cache.namespace("n").get("k")]).toEqual([
      Array(5).fill("fresh"),
      undefined,
    ]);
    expect([await tags.standingSinceTime(["page"], 1), await tags.standingSinceTime(["page"], 1e14)]).toEqual([
      "stale",
      "fresh",
    ]);
    await others.invalidate(["stale"], { staleMs: 1 });
    await eventually(async () => expect(await tags.standing(["stale"], before)).toBe("expired"));
    await other.del("ebb-invalidations");
    await tags.moment();
    expect(await tags.standing([], before)).toBe("expired");
  },

  async "close stores the loads and refreshes that are under way"(cache, { openAnother }) {
    if (openAnother === undefined) return;
    await cache.namespace("n", TIMES).set("stale", "old");
    await makeStale(cache, "stale");
    const leaving = await openAnother();
    const slowly = () => new Promise((resolve) => setTimeout(resolve, 20, "new"));
    const n = leaving.namespace("n", TIMES);
    const calls = [n.fetch("stale", slowly), n.fetch("k", slowly, { tags: ["t"] }), leaving.getOrSet("plain", slowly)];
    await leaving.close();
    expect(await Promise.all(calls)).toEqual(["old", "new", "new"]);
    expect([await cache.namespace("n").getMany(["stale", "k"]), await cache.get("plain")]).toEqual([
      ["new", "new"],
      "new",
    ]);
  },

  async "close lets earlier calls finish"(cache, { openAnother }) {
    if (openAnother === undefined) return;
    const leaving = await openAnother();
    const calls = [1, 2].map((value) => leaving.namespace("n").set("k", value, { tags: ["t"] }));
    await Promise.all([leaving.close(), ...calls]);
    expect(await cache.namespace("n").get("k")).toBe(2);
  },

  async "a copy ends with any change to its key, whoever makes it"(cache, { other }) {
    const n = cache.namespace("n", TIMES);
    const changes = {
      set: () => other.namespace("n").set("k", "newer"),
      del: () => other.del("ebb:n:k"),
      tag: () => other.invalidateTags("t"),
      age: () => makeStale(other, "k"),
      flush: () => other.flushdb(),
    };
    for (const [name, change] of Object.entries(changes)) {
      await n.set("k", { a: 1 }, { tags: ["t"] });
      expect([await n.get("k"), await n.get("k")]).toEqual([{ a: 1 }, { a: 1 }]);
      await change();
      expect(await n.get("k"), name).toBe(name === "set" ? "newer" : undefined);
    }
  },
};
