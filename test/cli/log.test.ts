import { appendFileSync, truncateSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { open } from "../../src/entries/index.js";
import { ebbdb, startEbbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import { aofOf, dataDirOf, fileOf, parseLines, rdbOf, stamp, stringKey, T0 } from "./samples.js";

const history = async () =>
  dataDirOf(
    await rdbOf([stringKey("k", "first"), stringKey("other")]),
    aofOf(stamp(1), "SET other k", `pexpireat k ${T0}`, "SELECT 2", "MSET a 1 k 2"),
    aofOf(stamp(5), ["SET", "x", "\x1b[2J"], "FLUSHALL", "RENAME x k"),
  );
const words = (out) =>
  out
    .trimEnd()
    .split("\n")
    .map((line) => line.trim().replace(/ +/g, " "));
const numbers = (args) => parseLines(ebbdb(["log", ...args, "--json"]).out).map((line) => line.commandNumber);

test("lists every part's commands with number, file, offset, time and database", async () => {
  expect(words(ebbdb(["log", await history()]).out)).toEqual([
    "1 appendonly.aof.1.incr.aof:16 2020-03-01T03:00:01Z db0 SET other k",
    `2 appendonly.aof.1.incr.aof:47 2020-03-01T03:00:01Z db0 pexpireat k ${T0} (until 2020-03-01T03:00:00Z)`,
    "3 appendonly.aof.1.incr.aof:93 2020-03-01T03:00:01Z db2 SELECT 2",
    "4 appendonly.aof.1.incr.aof:116 2020-03-01T03:00:01Z db2 MSET a 1 k 2",
    '5 appendonly.aof.2.incr.aof:16 2020-03-01T03:00:05Z db0 SET x "\\x1b[2J"',
    "6 appendonly.aof.2.incr.aof:46 2020-03-01T03:00:05Z db0 FLUSHALL",
    "7 appendonly.aof.2.incr.aof:64 2020-03-01T03:00:05Z db0 RENAME x k",
  ]);
});

test("a key's history starts in the base, and has flushes but not values that look like the key", async () => {
  const dir = await history();
  const lines = words(ebbdb(["log", dir, "--key", "k"]).out);
  expect(lines.map((line) => line.split(" ")[0])).toEqual(["base", "2", "4", "6", "7"]);
  expect(lines[0]).toMatch(/k starts as a string first/);
  expect(numbers([dir, "--key", "k", "--db", 2])).toEqual([4, 6]);
  expect(numbers([dir, "--command", "set", "--since", T0 + 5500])).toEqual([5]);
});

test("a torn tail is remarked on, and damage is exit code 1 after the commands before it", () => {
  const good = aofOf("SET a 1", "SET b 2");
  const torn = ebbdb(["log", "-"], { input: good.subarray(0, -3) });
  expect(torn).toMatchObject({
    code: 0,
    out: expect.stringMatching(/SET a 1\n$/),
    err: expect.stringMatching(/byte 27.*torn/),
  });
  const damaged = ebbdb(["log", fileOf("a.aof", Buffer.concat([good, Buffer.from("junk"), good]))]);
  expect(damaged).toMatchObject({
    code: 1,
    out: expect.stringMatching(/SET b 2\n$/),
    err: expect.stringMatching(/byte 54/),
  });
});

test("--follow shows each write once, across rewrites", async () => {
  const dir = tempDir();
  const cache = await open({ dir });
  onTestFinished(() => cache.close());
  const running = startEbbdb(["log", dir, "--follow", "--command", "set"]);
  const seen = () => [...running.out.matchAll(/SET k (\d+)/g)].map((match) => Number(match[1]));
  for (let round = 1; round <= 4; round++) {
    cache.set("k", `${round}`);
    await vi.waitFor(() => expect(seen().at(-1)).toBe(round), { timeout: 60_000 });
    cache.set("k", `${round}0`);
    if (round > 1) await cache.rewrite();
  }
  await vi.waitFor(() => expect(seen()).toEqual([1, 10, 2, 20, 3, 30, 4, 40]), { timeout: 60_000 });
});

test("--match chooses keys, and a DEL is an expiry only if its key still had a deadline that had passed", async () => {
  const soon = T0 + 2000;
  const list = { db: 0, key: "u:emptied", type: "list", expiresAtMs: soon, value: ["x"] };
  const timed = ["kept", "overwritten", "early"].map((name) => `SET u:${name} 1 PXAT ${soon}`);
  const changes = ["PERSIST u:kept", "SET u:overwritten 2", "RPOP u:emptied", "RPUSH u:emptied y", "DEL u:early"];
  const names = ["u:base", "u:kept", "u:overwritten", "u:emptied", "u:renamed", "other"];
  const dir = dataDirOf(
    await rdbOf([stringKey("u:base", "v", { expiresAtMs: soon }), list]),
    aofOf(stamp(1), ...timed, ...changes, "SADD tmp x", `PEXPIREAT tmp ${soon}`, "RENAME tmp u:renamed"),
    aofOf(stamp(3), ...names.map((name) => `DEL ${name}`)),
  );
  const lines = parseLines(ebbdb(["log", dir, "--match", "u:*", "--command", "del", "--json"]).out);
  expect(lines.map(({ args, cause }) => [args[1], cause])).toEqual([
    ["u:early", undefined],
    ["u:base", "expired"],
    ["u:kept", undefined],
    ["u:overwritten", undefined],
    ["u:emptied", undefined],
    ["u:renamed", "expired"],
  ]);
  expect(ebbdb(["log", dir]).out).toMatch(/DEL u:base {2}\(expired at 2020-03-01T03:00:02Z\)/);
});

test("--follow goes on when a restart cuts a torn tail off, even if the file is at once longer again", async () => {
  const whole = aofOf("SET before 1");
  const path = fileOf("a.aof", Buffer.concat([whole, aofOf("SET torn 1").subarray(0, -4)]));
  const running = startEbbdb(["log", path, "--follow"]);
  await vi.waitFor(() => expect(running.out).toMatch(/before/), { timeout: 60_000 });
  truncateSync(path, whole.length);
  appendFileSync(path, aofOf("SET restarted 1"));
  await vi.waitFor(() => expect(running.out).toMatch(/restarted/), { timeout: 60_000 });
  expect(words(running.out)).toEqual(["1 a.aof:0 - db0 SET before 1", "2 a.aof:32 - db0 SET restarted 1"]);
});
