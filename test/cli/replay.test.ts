import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ebbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import { aofOf, dataDirOf, fileOf, jsonLinesOf, rdbOf, stamp, stringKey, T0, valuesIn } from "./samples.js";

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

test("--skip-command leaves out a FLUSHALL, and Redis starts on the result", async () => {
  const dir = await night();
  const { values, out, output } = await replay(dir, "--skip-command", 6);
  expect(values).toEqual({ n: "41", a: "1", z: "1" });
  expect(out).toMatch(/Skipped +command 6 .*FLUSHALL/);
  expect((await replay(dir, "--skip-command", 6, "--role", "replica")).values).toEqual({ ...values, brief: "v" });
  if (!noRedis) expect(await (await startRedis({ dir: dirname(output) })).call("GET", "n")).toBe("41");
});

test.each([
  [["--skip-command", 3], /command 3 is MULTI/],
  [["--until-command", 8], /no command 8.*has 7 commands/],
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
  const path = fileOf("a.aof", aofOf("EVAL x 0", "SET a 1"));
  expect(await replay(path)).toMatchObject({ code: 2, err: expect.stringMatching(/Lua.*--skip-unknown-commands/) });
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
  const log = fileOf("a.aof", aofOf("SET a 1", "EVAL return 0"));
  const { code, out } = ebbdb(["replay", log, "--expect", log, "--skip-unknown-commands"]);
  expect([code, out]).toEqual([0, expect.stringMatching(/The result matches/)]);
});
