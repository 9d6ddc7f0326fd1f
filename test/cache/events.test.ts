import { runInNewContext } from "node:vm";
import { expect, test, vi } from "vitest";
import { testCache } from "../support/cache.js";

async function expiringCache() {
  const { cache, clock } = await testCache({ activeExpireMode: "off" });
  const expire = (...keys) => {
    for (const key of keys) cache.pexpire(key, 1);
    clock.nowMs += 2;
    cache.call("EXISTS", ...keys);
  };
  return { cache, expire };
}

test("an expired event carries the last value of each type", async () => {
  const { cache, expire } = await expiringCache();
  const events = [];
  cache.on("expired", ({ db, key, type, value }) => events.push([db, key, type, value]));
  cache.call("SELECT", 3);
  cache.set("é", "ü");
  cache.rpush("list", "a", "b");
  cache.sadd("set", "m");
  cache.hset("hash", "f", "v");
  cache.zadd("zset", 1.5, "m");
  expire("é", "list", "set", "hash", "zset");
  expect(events).toEqual([
    [3, "é", "string", "ü"],
    [3, "list", "list", ["a", "b"]],
    [3, "set", "set", ["m"]],
    [3, "hash", "hash", { f: "v" }],
    [3, "zset", "zset", [{ member: "m", score: 1.5 }]],
  ]);
});

test("an event gives the exact bytes too", async () => {
  const { cache, expire } = await expiringCache();
  const listener = vi.fn();
  const bytes = Buffer.from([0xff, 0]);
  cache.on("expired", listener).set(bytes, bytes);
  expire(bytes);
  const [{ keyBuffer, valueBuffer }] = listener.mock.lastCall;
  expect([keyBuffer, valueBuffer]).toEqual([bytes, bytes]);
});

test("a listener that throws or rejects disturbs neither the command nor other listeners", async () => {
  const { cache, expire } = await expiringCache();
  const heard = [];
  const errors = [];
  cache.on("listenerError", ({ error }) => errors.push(error.message));
  cache.on("expired", () => {
    throw new Error("thrown");
  });
  cache.on("expired", () => Promise.reject(new Error("rejected")));
  cache.on("expired", ({ key }) => heard.push(key));
  cache.set("k", "v");
  expire("k");
  await vi.waitFor(() => expect(errors).toEqual(["thrown", "rejected"]));
  expect(heard).toEqual(["k"]);
});

test("a rejected promise from another realm goes to listenerError too", async () => {
  const { cache, expire } = await expiringCache();
  cache.on("expired", () => runInNewContext("Promise.reject('foreign')"));
  const reported = new Promise((resolve) => cache.once("listenerError", resolve));
  cache.set("k", "v");
  expire("k");
  expect(await reported).toEqual({ event: "expired", error: "foreign" });
});

test("listeners run after the transaction, and may write", async () => {
  const { cache, clock } = await testCache({ activeExpireMode: "off" });
  cache.on("expired", ({ key }) => cache.set(key, `renewed after ${cache.get("step")}`));
  cache.set("k", "v", { ttlMs: 1 });
  clock.nowMs += 2;
  cache.transaction(() => {
    expect(cache.get("k")).toBeUndefined();
    cache.set("step", "the last write");
  });
  expect(cache.get("k")).toBe("renewed after the last write");
});

test("once hears one event, and off ends a subscription", async () => {
  const { cache, expire } = await expiringCache();
  const [first, removed] = [vi.fn(), vi.fn()];
  cache.once("expired", first).on("expired", removed).off("expired", removed);
  cache.mset({ a: 1, b: 2 });
  expire("a", "b");
  expect([first.mock.calls.length, removed.mock.calls.length]).toEqual([1, 0]);
});
