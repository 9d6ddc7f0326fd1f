import { AsyncLocalStorage } from "node:async_hooks";
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { totalmem } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { readAof } from "../../src/entries/aof.js";
import { Machine, openForTest } from "../support/disk.js";
import { projectRoot, tempDir } from "../support/environment.js";

const MIB = 2 ** 20;
const HOUR_MS = 3_600_000;
const limitOf = (cache) => [cache.info().memory.maxmemory, cache.info().memory.maxmemoryPolicy];
const entryUrl = (name) => JSON.stringify(pathToFileURL(join(projectRoot, `dist/esm/entries/${name}.js`)));

/** Runs a program on the built package, after a line of shell. */
function runProgram(script, shellFirst = ":") {
  const source = `import { open } from ${entryUrl("index")};
    import { SimulatedDisk } from ${entryUrl("testing")};
    const dir = ${JSON.stringify(tempDir())};
    ${script}`;
  const args = ["-c", `${shellFirst}; exec "$0" --input-type=module`, process.execPath];
  const { status, stdout, stderr } = spawnSync("sh", args, { input: source, encoding: "utf8" });
  return { status, stdout, stderr };
}

describe("the default limit", () => {
  const inContainerOf = (bytes) => vi.spyOn(process, "constrainedMemory").mockReturnValue(bytes);

  test("is half of the container's memory, or else of the machine's", async () => {
    inContainerOf(512 * MIB);
    expect(limitOf(await openForTest())).toEqual([256 * MIB, "namespaces-lru"]);
    for (const none of [0, undefined, 2 ** 64]) {
      inContainerOf(none);
      expect(limitOf(await openForTest())[0]).toBe(Math.floor(totalmem() / 2));
    }
  });

  test("gives way to 0, a replica and a redis.conf", async () => {
    const configFile = join(tempDir(), "redis.conf");
    writeFileSync(configFile, "hz 10");
    expect(limitOf(await openForTest({ maxmemory: 0 }))).toEqual([0, "namespaces-lru"]);
    expect(limitOf(await openForTest({ role: "replica" }))[0]).toBe(0);
    expect(limitOf(await openForTest({ configFile }))).toEqual([0, "noeviction"]);
  });

  test("lets a larger directory open whole, with a warning that names the setting", async () => {
    const machine = new Machine();
    const before = await machine.open({ maxmemory: 0 });
    for (let i = 0; i < 4000; i++) before.namespace("pages").set(i, "x".repeat(1000));
    await before.close();

    inContainerOf(2 * MIB);
    const onWarning = vi.fn();
    const cache = await machine.open({ onWarning });
    expect(cache.dbsize()).toBe(4000);
    expect(onWarning.mock.calls).toMatchObject([[{ code: "OVER_DEFAULT_LIMIT", message: /maxmemory/ }]]);
    cache.namespace("pages").set("new", "x".repeat(1000));
    expect(cache.dbsize(), "a write evicts only what it needs").toBeGreaterThan(3900);
  });

  test.runIf(process.platform === "linux")("keeps a process running and caching under a real limit", () => {
    const script = `const cache = await open();
      cache.set("session", "kept");
      const pages = cache.namespace("pages");
      const page = "x".repeat(50_000);
      for (let i = 0; i < 20_000; i++) await pages.fetch(i, () => page + i);
      console.log(cache.get("session"), pages.get(19_999) !== undefined, cache.info().stats.evictedKeys > 0);`;
    expect(runProgram(script, "ulimit -d 600000")).toEqual({ status: 0, stdout: "kept true true\n", stderr: "" });
  });
});

describe("standard error", () => {
  test("stays empty in an ordinary run", () => {
    const script = `for (let run = 0; run < 2; run++) {
        const cache = await open({ dir, maxmemory: "1mb" });
        const pages = cache.namespace("pages", { ttlMs: 1, staleMs: 60_000 });
        for (let i = 0; i < 3000; i++) await pages.fetch(i % 2000, () => "x".repeat(1000), { tags: ["a"] });
        cache.invalidateTags("a");
        await cache.save();
        await cache.rewrite();
        if (run === 0) await cache.close();
      }`;
    expect(runProgram(script)).toEqual({ status: 0, stdout: "", stderr: "" });
  });

  test.each([
    [
      "LISTENER_FAILED",
      `const cache = await open();
      cache.on("expired", () => { throw new Error("oops"); });
      for (const key of "abc") cache.set(key, "1", { ttlMs: 1 });
      await new Promise((resolve) => setTimeout(resolve, 10));
      cache.mget("a", "b", "c");`,
    ],
    [
      "DISK_ERROR",
      `const disk = new SimulatedDisk();
      const cache = await open({ dir, fileSystem: disk });
      disk.failNext("append", { times: 1 });
      try { cache.set("a", "1"); await cache.flush(); } catch {}
      await cache.close();`,
    ],
    [
      "RECOVERY",
      `await (await open({ dir })).close();
      (await import("node:fs")).appendFileSync(dir + "/appendonlydir/appendonly.aof.1.incr.aof", "*3");
      await open({ dir });`,
    ],
  ])("gets one %s warning where nobody listens", (code, script) => {
    expect(runProgram(script).stderr.match(/\[\w+\] EbbdbWarning/g)).toEqual([`[${code}] EbbdbWarning`]);
  });
});

describe("the system's clock", () => {
  function steppingClock() {
    const realNow = Date.now;
    const clock = { offsetMs: 0 };
    vi.spyOn(Date, "now").mockImplementation(() => realNow() + clock.offsetMs);
    return clock;
  }

  test("lengthens no lifetime by stepping back, also after a restart, and shortens them by stepping forward", async () => {
    const clock = steppingClock();
    const machine = new Machine();
    const cache = await machine.open({ now: undefined });
    cache.set("token", "1", { ttlMs: HOUR_MS });
    clock.offsetMs = -24 * HOUR_MS;
    expect(cache.pttl("token")).toSatisfy((ms) => ms <= HOUR_MS + 2 && ms > HOUR_MS / 2);
    await cache.close();
    const again = await machine.open({ now: undefined });
    expect(again.pttl("token")).toSatisfy((ms) => ms <= HOUR_MS + 2 && ms > HOUR_MS / 2);
    clock.offsetMs += 2 * HOUR_MS;
    expect(again.get("token")).toBeUndefined();
  });

  test("has not stepped if it stands still, and a `now` option is taken at its word", async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => vi.useRealTimers());
    const machine = new Machine();
    const [frozen, manual] = [await openForTest(), await machine.open()];
    for (const cache of [frozen, manual]) cache.set("token", "1", { ttlMs: 1000 });
    await new Promise((resolve) => setTimeout(resolve, 20));
    machine.clock.advanceMs(-5000);
    expect([frozen.pttl("token"), manual.pttl("token")]).toEqual([1000, 6000]);
  });
});

test("background work and listeners do not run as the request that started them", async () => {
  const request = new AsyncLocalStorage();
  const cache = await openForTest();
  const seen = new Promise((resolve) => cache.on("expired", () => resolve(request.getStore())));
  request.run("first request", () => cache.set("k", "v", { ttlMs: 1 }));
  expect(await seen).toBeUndefined();
});

test("a ManualClock drives background expiry and the fsync of each second", async () => {
  const machine = new Machine();
  const cache = await machine.open();
  cache.set("k", "v", { ttlMs: 500 });
  machine.clock.advanceMs(501);
  expect(cache.info().stats.expiredKeys).toBe(1);
  machine.clock.advanceMs(500);
  const names = [];
  for await (const { args } of readAof("cache", { fileSystem: machine.disk.reboot(), onTornTail() {} }))
    names.push(String(args[0]));
  expect(names).toEqual(["SELECT", "SET", "DEL"]);
});
