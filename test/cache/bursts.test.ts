/** A burst of SETs skips the questions that its first has asked. Whatever changes an answer must end that at once. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { open } from "../../src/entries/index.js";
import { incrPath, Machine, stringsOf } from "../support/disk.js";

async function inBurst(options = {}) {
  const machine = new Machine();
  const clock = { nowMs: 1_000_999 };
  const cache = await machine.open({ now: () => clock.nowMs, ...options });
  const burst = () => {
    for (let i = 0; i < 10; i++) cache.set("k", `v${i}`);
  };
  return { machine, clock, cache, burst };
}

test("all of a burst is logged, under the second in which it was made", async () => {
  const { machine, clock, cache, burst } = await inBurst();
  burst();
  clock.nowMs++;
  cache.set("k", "later");
  await undefined;
  expect(machine.commandsIn(incrPath()).length).toBe(11);
  expect(machine.read(incrPath())).toMatch(/#TS:1000\r\n.*v9\r\n#CRC[^*]*#TS:1001\r\n[^#]*later\r\n$/s);
});

test("the write after a burst has ended is handed over at once, in the same millisecond too", async () => {
  const { machine, cache, burst } = await inBurst();
  burst();
  await undefined;
  cache.set("k", "next");
  expect(machine.commandsIn(incrPath()).at(-1)).toBe("SET k next");
});

test("a long burst is handed over as it goes", async () => {
  const { machine, cache } = await inBurst();
  for (let i = 0; i < 10_000; i++) cache.set("k", "v".repeat(100));
  expect(cache.info().persistence.aofBufferLength).toBeLessThan(129 * 1024);
  expect(machine.commandsIn(incrPath()).length).toBeGreaterThan(8900);
});

test("a change to appendfsync always holds from the next write", async () => {
  const { machine, cache, burst } = await inBurst();
  burst();
  cache.call("CONFIG", "SET", "appendfsync", "always");
  burst();
  cache.set("k", "last");
  machine.reboot();
  expect(stringsOf(await machine.open())).toEqual({ k: "last" });
});

test("a WATCH sees the next write, and a transaction stays one unit", async () => {
  const { machine, cache, burst } = await inBurst();
  burst();
  cache.call("WATCH", "k");
  burst();
  cache.call("MULTI");
  expect(cache.call("EXEC")).toBe(null);
  burst();
  cache.transaction(burst);
  await undefined;
  expect(machine.commandsIn(incrPath()).slice(30).join()).toMatch(/^MULTI(,SET k v\d){10},EXEC$/);
});

test("writes are refused from the moment that the disk refuses a part of the burst", async () => {
  const { machine, cache, burst } = await inBurst({ onWarning() {} });
  burst();
  machine.disk.failNext("append", { times: 1000 });
  const writeOn = () => {
    for (let i = 0; i < 2000; i++) cache.set("k", "v".repeat(100));
  };
  expect(writeOn).toThrow("MISCONF");
  expect(burst).toThrow("MISCONF");
  machine.disk.failNext("append", { times: 0 });
});

test("a limit holds within a burst", async () => {
  const { cache } = await inBurst({ maxKeys: 100 });
  const fill = () => {
    for (let i = 0; i < 200; i++) cache.set(`k${i}`, "v");
  };
  expect(fill).toThrow("OOM");
  expect(cache.dbsize()).toBe(100);
});

test("fake timers that are installed in the middle of a burst wake expiry", async () => {
  const clock = { nowMs: 1000 };
  const cache = await open({ now: () => clock.nowMs });
  onTestFinished(() => cache.close());
  await nextTurn();
  const expired = [];
  cache.on("expired", ({ key }) => expired.push(key));
  cache.set("k", "v", { ttlMs: 500 });
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  cache.set("k", "v", { ttlMs: 500 });
  clock.nowMs += 501;
  vi.advanceTimersByTime(501);
  expect(expired).toEqual(["k"]);
});

test("a step of the clock in the middle of a burst's write waits until that write is whole", async () => {
  const machine = new Machine();
  const now = vi.spyOn(Date, "now").mockReturnValue(Date.now());
  onTestFinished(() => now.mockRestore());
  const cache = await machine.open({ now: undefined });
  const startMs = Date.now();
  for (let i = 0; i < 5; i++) cache.set(`older${i}`, "old", { ttlMs: 90_000 });
  now.mockReturnValue(startMs - 5000).mockReturnValueOnce(startMs);
  cache.set("new", "value", { ttlMs: 20_000 });
  const contents = stringsOf(cache);
  expect([contents.new, contents.older4, cache.pttl("new") <= 20_000]).toEqual(["value", "old", true]);
  await cache.close();
  expect(stringsOf(await machine.open({ now: undefined }))).toEqual(contents);
});
