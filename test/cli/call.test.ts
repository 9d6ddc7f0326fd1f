import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { open, openShared } from "../../src/entries/index.js";
import { ebbdb, startEbbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import { fileOf, rdbOf, stringKey, valuesIn } from "./samples.js";

/** This process must stay free to answer. */
async function call(...args) {
  const running = startEbbdb(["call", ...args]);
  return { code: await running.ended, out: running.out, err: running.err };
}

test("goes through the owner of a shared directory, shows an entry as its value, and invalidates a tag", async () => {
  const dir = tempDir();
  const cache = await openShared({ dir });
  onTestFinished(() => cache.close());
  const users = cache.namespace("users");
  await users.set(1, { name: "Ada" }, { tags: ["team"] });
  await users.set(2, new Map([["born", new Date(0)]]));

  expect(await call(dir, "INCRBY", "n", "-5")).toEqual({ code: 0, out: "-5\n", err: "" });
  expect(await cache.get("n")).toBe("-5");
  expect((await call(dir, "get", "ebb:users:1")).out).toBe('{"name":"Ada"}\n');
  expect(JSON.parse((await call(dir, "MGET", "ebb:users:2", "n", "none", "--json")).out)).toEqual([
    [["born", "1970-01-01T00:00:00.000Z"]],
    "-5",
    null,
  ]);
  expect((await call(dir, "--invalidate-tag", "team")).code).toBe(0);
  expect([await users.get(1), (await call(dir, "GET", "ebb:users:1")).out]).toEqual([undefined, "(nil)\n"]);
  expect(await call(dir, "LPUSH", "n", "x")).toMatchObject({ code: 1, err: expect.stringMatching(/WRONGTYPE/) });
});

test("opens a directory that nobody has open, and gives none a log that had only a dump", async () => {
  const dir = tempDir();
  fileOf("dump.rdb", await rdbOf([stringKey("a", "\x1b[2J")]), dir);
  expect(ebbdb(["call", dir, "GET", "a"]).out).toBe('"\\x1b[2J"\n');
  expect(ebbdb(["call", dir, "--db", 2, "SET", "b", '"json"']).out).toBe("OK\n");
  expect(readdirSync(dir)).not.toContain("appendonlydir");
  expect(await valuesIn(join(dir, "dump.rdb"))).toEqual({ a: "\x1b[2J", "2/b": '"json"' });
  expect(ebbdb(["call", join(dir, "typo"), "SET", "a", "1"]).err).toMatch(/does not exist/);
});

test("beside a cache that does not share, a read works and a write is refused", async () => {
  const dir = tempDir();
  const cache = await open({ dir });
  onTestFinished(() => cache.close());
  cache.set("a", "1");
  await cache.flush();
  expect(await call(dir, "DEL", "a")).toMatchObject({ code: 2, err: expect.stringMatching(/does not share it/) });
  expect((await call(dir, "GET", "a")).out).toBe("1\n");
});

test.skipIf(noRedis).each(["yes", "no"])(
  "Redis with appendonly %s finds what was written while it was down",
  async (appendonly) => {
    const settings = { dir: tempDir(), appendonly, save: "60 1" };
    const before = await startRedis(settings);
    await before.call("SET", "a", "1");
    await before.stop();
    expect(ebbdb(["call", settings.dir, "SET", "b", "2"]).out).toBe("OK\n");
    expect(await (await startRedis(settings)).call("MGET", "a", "b")).toEqual(["1", "2"]);
  },
);

test.skipIf(noRedis || process.platform !== "linux")("a write beside a running Redis is refused", async () => {
  const { dir, call: send } = await startRedis({ appendonly: "yes" });
  await send("SET", "a", "1");
  expect(ebbdb(["call", dir, "DEL", "a"])).toMatchObject({ code: 2, err: expect.stringMatching(/Use redis-cli/) });
  expect(ebbdb(["call", dir, "GET", "a"]).out).toBe("1\n");
});
