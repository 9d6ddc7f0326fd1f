import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { open } from "../../src/entries/index.js";
import { ebbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import {
  aofOf,
  dataDirOf,
  FAR,
  fileOf,
  jsonLinesOf,
  parseLines,
  rdbOf,
  stamp,
  stringKey,
  T0,
  valuesIn,
} from "./samples.js";

const night = async () =>
  dataDirOf(
    await rdbOf([
      stringKey("n", "40", { expiresAtMs: T0 + 5000 }),
      stringKey("brief", "v", { expiresAtMs: T0 + 15_000 }),
    ]),
    aofOf(stamp(1), "INCR n", "PERSIST n", stamp(10), "MULTI", "SET a 1", "EXEC"),
    aofOf(stamp(20), "FLUSHALL", stamp(30), "SET z 1"),
  );

async function replay(path, ...flags) {
  const output = join(tempDir(), "dump.rdb");
  const result = ebbdb(["replay", path, "-o", output, ...flags]);
  return { ...result, output, values: existsSync(output) ? await valuesIn(output) : undefined };
}

test("--until stops in any part, with deadlines judged at that moment", async () => {
  const dir = await night();
  expect((await replay(dir, "--until", "2020-03-01T03:00:09Z")).values).toEqual({ n: "41", brief: "v" });
  const { values, out } = await replay(dir, "--until", T0 / 1000 + 19);
  expect(values).toEqual({ n: "41", a: "1" });
  expect(out).toMatch(
    /Stopped +before command 6 at 2020-03-01T03:00:20Z: FLUSHALL\n.*03:00:19Z; 1 expired key dropped/,
  );
});

test("--until-command never applies half a transaction", async () => {
  const { values, out } = await replay(await night(), "--until-command", 4);
  expect(values).toEqual({ n: "41", brief: "v" });
  expect(out).toMatch(/transaction from command 3/);
});

test("--skip-command leaves out a FLUSHALL, and Redis starts on the result", async ({ skip }) => {
  const dir = await night();
  const { values, out, output } = await replay(dir, "--skip-command", 6);
  expect(values).toEqual({ n: "41", a: "1", z: "1" });
  expect(out).toMatch(/Skipped +command 6 .*FLUSHALL/);
  expect((await replay(dir, "--skip-command", 6, "--role", "replica")).values).toEqual({ ...values, brief: "v" });
  skip(noRedis, "the rest needs redis-server");
  expect(await (await startRedis({ dir: dirname(output) })).call("GET", "n")).toBe("41");
});

test.each([
  [["--skip-command", 3], /command 3 is MULTI/],
  [["--until-command", 8], /no command 8.*has 7 commands/],
  [["--skip-command", "5-9"], /no command 9/],
  [["--skip", "DEL user:*"], /no command matches "DEL user:\*"/],
  [["--skip-since", "2h"], /bound --skip/],
  [["--until", T0 - 1000], /starts at 2020-03-01T03:00:00Z.*older backup/],
])("%j is refused, and writes nothing", async (flags, message) => {
  expect(await replay(await night(), ...flags)).toMatchObject({
    code: 2,
    err: expect.stringMatching(message),
    values: undefined,
  });
});

test("--until needs timestamps", async () => {
  expect((await replay(fileOf("a.aof", aofOf("SET a 1")), "--until", T0)).err).toMatch(/no timestamps/);
});

test("a command that fails is reported, and the exit code stays 0", () => {
  const { code, out, err } = ebbdb(["replay", "-", "--json"], { input: aofOf("SET a x", "LPUSH a 1") });
  expect([code, JSON.parse(out)]).toMatchObject([0, { commands: 2, failedCommands: 1, keys: 1 }]);
  expect(err).toMatch(/byte 27: command 2, LPUSH, failed: WRONGTYPE/);
});

test("a command that cannot be run stops the replay, unless it may be skipped", async () => {
  const path = fileOf("a.aof", aofOf("JSON.SET x 0", "SET a 1"));
  expect(await replay(path)).toMatchObject({
    code: 2,
    err: expect.stringMatching(/^(?!.*BGREWRITEAOF).*JSON.SET.*--skip-unknown-commands/),
  });
  expect(await replay(path, "--skip-unknown-commands")).toMatchObject({ code: 0, values: { a: "1" } });
});

test("--expect exits with 1 when the result differs, and judges both sides at one moment", async () => {
  const dir = await night();
  const expected = fileOf(
    "drill.jsonl",
    jsonLinesOf([stringKey("z", "1"), stringKey("old", "v", { expiresAtMs: T0 })]),
  );
  expect(ebbdb(["replay", dir, "--expect", expected]).code).toBe(0);
  const differing = ebbdb(["replay", dir, "--expect", expected, "--until-command", 6]);
  expect(differing).toMatchObject({ code: 1, out: expect.stringMatching(/- db0 {2}z .*\nThe result DIFFERS/) });
});

test("--skip-unknown-commands also holds for the expected file", () => {
  const log = fileOf("a.aof", aofOf("SET a 1", "JSON.SET x 0"));
  const { code, out } = ebbdb(["replay", log, "--expect", log, "--skip-unknown-commands"]);
  expect([code, out]).toEqual([0, expect.stringMatching(/The result matches/)]);
});

const at = (seconds) => T0 + seconds * 1000;
const commandsIn = (bytes) =>
  parseLines(ebbdb(["log", "-", "--json"], { input: bytes }).out).map(({ args }) => args.join(" "));
/** The commands of the log that an undo or a cut writes. */
const revised = (entries, ...flags) => {
  const { bytes, err, code } = ebbdb(["replay", "-", "-o", "-", "--format", "aof", ...flags], {
    input: aofOf(...entries),
  });
  expect(code, err).toBe(0);
  return commandsIn(bytes);
};

test("a key that comes back expires before a later write, also a module's, and in another database", () => {
  const before = ["VADD v x", `PEXPIREAT v ${at(5)}`, "SELECT 1", `SET c 1 PXAT ${at(5)}`, "SELECT 0"];
  const log = [stamp(0), ...before, "FLUSHALL", stamp(9), "VADD v y", "SET c 2", "MOVE c 1"];
  const after = ["DEL v", "VADD v y", "SET c 2", "SELECT 1", "DEL c", "SELECT 0", "MOVE c 1"];
  expect(revised(log, "--skip", "flushall")).toEqual([...before, ...after]);
});

test("a key that the undo does not affect goes by the log alone, as a replica's late stamps need", () => {
  const log = [stamp(0), `SET a 1 PXAT ${at(5)}`, "SET b 1", "DEL b", stamp(9), "PERSIST a"];
  expect(revised(log, "--skip-command", 3)).toEqual([`SET a 1 PXAT ${at(5)}`, "SET b 1", "PERSIST a"]);
});

test("without timestamps no later write is lost, and the guess is told", async () => {
  const log = aofOf(`SET n 5 PXAT ${T0}`, `SET far 5 PXAT ${FAR}`, "FLUSHALL", "INCR n", "INCR far");
  const { values, err } = await replay(fileOf("a.aof", log), "--skip-command", 3);
  expect([values, err]).toEqual([
    { n: "1", far: "6" },
    expect.stringMatching(/whether 1 command came before or after/),
  ]);
});

test("--skip takes only the matching keys, only in its window, and never an expiry", () => {
  const log = [stamp(0), `SET user:9 x PXAT ${at(2)}`, "del user:0", stamp(5), "DEL user:9", "MULTI"];
  log.push("del user:1 order:1 user:2", "del user:3", "EXEC", stamp(9), "del user:4");
  expect(revised(log, "--skip", "DEL user:*", "--skip-since", at(5), "--skip-until", at(8))).toEqual([
    `SET user:9 x PXAT ${at(2)}`,
    "del user:0",
    "DEL user:9",
    "MULTI",
    "del order:1",
    "EXEC",
    "del user:4",
  ]);
});

test("a range keeps SELECT and the frame of a transaction, and a cut drops an open one", () => {
  const log = ["SET a 1", "SELECT 2", "MULTI", "SET b 1", "JSON.SET c $ 1", "EXEC", "MULTI", "SET d 1", "EXEC"];
  const kept = ["SELECT 2", "MULTI", "JSON.SET c $ 1", "EXEC"];
  expect(revised(log, "--skip-command", "1-4", "--until-command", 8)).toEqual(kept);
});

test("a copied log keeps its base and each file's database, and ebbdb opens it as told", async () => {
  const dir = dataDirOf(await rdbOf([stringKey("base")]), aofOf("SELECT 3", "SET a 1"), aofOf("SET b 1", "FLUSHALL"));
  const target = tempDir();
  const { out } = ebbdb(["replay", dir, "--skip", "FLUSHALL", "-o", join(target, "appendonly.aof")]);
  expect(out).toMatch(/Copied +3 commands.*into service.*as appendonly\.aof/s);
  await (await open({ dir: target })).close();
  expect(await valuesIn(target)).toEqual({ base: "v", "3/a": "1", b: "1" });
});

test.each([
  ["replay", "--until", at(5)],
  ["replay", "--skip", "FLUSHALL", "--skip-since", at(5)],
  ["log", "--until", at(5)],
  ["log", "--since", at(5)],
  ["dump", "--as-of", at(5)],
  ["inspect", "--as-of", at(5)],
])("%s %s refuses a time before the first timestamp", (name, ...flags) => {
  expect(ebbdb([name, "-", ...flags], { input: aofOf("SET a 1", "FLUSHALL", stamp(9), "SET b 1") })).toMatchObject({
    code: 2,
    out: "",
    err: expect.stringMatching(/no timestamps before 2020-03-01T03:00:09Z/),
  });
});

test("an undo of a cache's own log opens again, with its namespaces and tags", async () => {
  const [dir, target] = [tempDir(), tempDir()];
  const cache = await open({ dir });
  cache.namespace("users").set(1, "Ada", { tags: ["team"] });
  await cache.rewrite();
  cache.namespace("users").set(2, "Bo", { tags: ["gone"] });
  cache.invalidateTags("gone");
  cache.call("FLUSHALL");
  cache.set("later", "1");
  await cache.close();
  expect(ebbdb(["replay", dir, "--skip", "FLUSHALL", "-o", join(target, "appendonly.aof")]).code).toBe(0);

  const restored = await open({ dir: target });
  const users = restored.namespace("users");
  expect([users.get(1), users.get(2), restored.get("later"), restored.recovery.warnings]).toEqual([
    "Ada",
    undefined,
    "1",
    [],
  ]);
  await restored.close();
});
