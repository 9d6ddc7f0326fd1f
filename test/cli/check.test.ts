import { readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { keyPiece, written } from "../rdb/support.js";
import { ebbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import { findServer, noRedis, SERVER_NAMES, startRedis } from "../support/redis.js";
import { aofOf, dataDirOf, EVERY_TYPE, fileOf, jsonLinesOf, overwritten, rdbOf, stringKey } from "./samples.js";

function problemsIn(...args) {
  const { code, out } = ebbdb(["check", "--json", ...args]);
  const problems = JSON.parse(out).checked.flatMap((each) => each.problems);
  expect(code).toBe(problems.length === 0 ? 0 : 1);
  return problems;
}

test("a data directory's log and dump are both checked", async () => {
  const dump = await rdbOf(EVERY_TYPE);
  const dir = dataDirOf(dump, aofOf("SET a 1", "EVAL return 0", "JSON.SET k . 1"));
  fileOf("dump.rdb", overwritten(dump, dump.indexOf("Ada"), "Eve"), dir);
  const { code, out } = ebbdb(["check", dir]);
  expect(code).toBe(1);
  expect(out).toMatch(/appendonlydir: OK.*6 keys, checksum valid.*3 commands.*\n.*JSON.SET belongs to a module/);
  expect(out).toMatch(/dump.rdb: 1 PROBLEM.*\n.*byte \d+: the checksum does not match.*\n.*ebbdb repair/);
});

test("duplicates are named with file, offset and key, though the checksum is right", async () => {
  const twice = keyPiece("twice", { type: "string", value: "v" });
  const tags = keyPiece("tags", { type: "set", items: ["a", "a"] });
  const bytes = await written([twice, { ...twice, db: 1 }, twice, tags], { version: 9 });
  const file = fileOf("dump.rdb", bytes);
  expect(problemsIn(file)).toMatchObject([
    { file, offsetBytes: bytes.lastIndexOf("twice") - 2, db: 0, key: "twice" },
    { file, key: "tags", message: expect.stringMatching(/member "a" appears twice/) },
  ]);
});

test("one key twice among many is found, from a file as from a pipe", async () => {
  const keys = Array.from({ length: 50_000 }, (_, i) => keyPiece(`key:${i}`, { type: "string", value: "v" }));
  expect(problemsIn(fileOf("dump.rdb", await written(keys, { version: 9 })))).toEqual([]);
  const input = await written([...keys, keys[7]], { version: 9 });
  expect(problemsIn(fileOf("dump.rdb", input))).toMatchObject([{ key: "key:7" }]);
  expect(ebbdb(["check", "-"], { input }).out).toMatch(/1 PROBLEM.*twice.*"key:7"/s);
});

test("a database that the server lacks", async () => {
  const file = fileOf("dump.rdb", await rdbOf([stringKey("k", "v", { db: 16 })]));
  expect(problemsIn(file)).toMatchObject([{ db: 16, key: "k" }]);
  expect(problemsIn(file, "--databases", 17)).toEqual([]);
  if (!noRedis) await expect(startRedis({ dir: dirname(file) })).rejects.toThrow(/more than 16 databases/);
});

test("in a log: unknown commands, wrong arguments, a SELECT out of range and an open transaction", () => {
  const bytes = aofOf("SET a 1", "SEX a 1", "SET a", "XGROUP CRATE s g 0", "SELECT 99", "MULTI", "SET b 1");
  expect(
    problemsIn(fileOf("a.aof", bytes)).map(({ offsetBytes, message }) => [offsetBytes, message.split(": ")[1]]),
  ).toEqual([
    [27, "unknown command SEX (command 2"],
    [54, "SET has the wrong number of arguments (command 3"],
    [74, "unknown command XGROUP CRATE (command 4"],
    [122, expect.stringMatching(/^database 99/)],
    [146, expect.stringMatching(/^a MULTI has no EXEC/)],
  ]);
});

test("a part that is missing, or an empty dump", async () => {
  const dir = dataDirOf(await rdbOf([]), aofOf("SET a 1"));
  rmSync(join(dir, "appendonlydir/appendonly.aof.1.incr.aof"));
  fileOf("dump.rdb", "", dir);
  expect(problemsIn(dir).map(({ message }) => message)).toEqual([
    expect.stringMatching(/1.incr.aof", which is missing/),
    expect.stringMatching(/dump.rdb, byte 0: the file is empty/),
  ]);
});

test("the RDB version is the header's, from a file as from a pipe, and is not guessed", async () => {
  const input = await written([keyPiece("k", { type: "string", value: "v" })], { version: 12 });
  for (const path of [fileOf("dump.rdb", input), "-"]) {
    expect(ebbdb(["check", path], { input }).out).toMatch(/OK. RDB version 12, 1 key.*\n.*not Valkey/);
  }
  const { out } = ebbdb(["check", fileOf("dump.rdb", overwritten(input, 0, "????"))]);
  expect(out).toMatch(/RDB version unknown, 1 key/);
  expect(out).not.toMatch(/Valkey/);
});

test("JSON lines are held to --databases too", () => {
  const file = fileOf("a.jsonl", jsonLinesOf(["k", "l"].map((key) => stringKey(key, "v", { db: 16 }))));
  expect(problemsIn(file)).toMatchObject([{ db: 16, key: "k" }]);
  expect(problemsIn(file, "--databases", 17)).toEqual([]);
});

test("an option that is not understood is a problem, also where the key is unknown to check", () => {
  const commands = [
    "SET k v IFEQ old",
    "ZADD z GT 1 m",
    "XCLAIM s g c 0 1-0 FORCE JUSTID",
    "HINCRBY h f 1",
    "BITOP DIFF1 d a b",
    "LSET gone 5 v",
  ];
  const newer = [
    "SET k v IFSOON old",
    "ZADD z QQ 1 m",
    "XCLAIM s g c 0 1-0 FORCE GENTLY",
    "XTRIM s MAXLEN 1 SOFTLY",
    "BITOP DIFF2 d a b",
    "PEXPIREAT k 5 SOON",
    "FLUSHALL LATER",
  ];
  const file = fileOf("a.aof", aofOf(...commands, "MULTI", ...newer, "EXEC"));
  expect(problemsIn(file).map(({ message }) => /command \d+: (\w+)/.exec(message)[1])).toEqual(
    newer.map((each) => each.split(" ")[0]),
  );
  expect(ebbdb(["check", file, "--skip-unknown-commands"])).toMatchObject({
    code: 0,
    out: expect.stringMatching(/note: .*XTRIM/),
  });
  expect(ebbdb(["repair", file, "-o", "-", "--format", "aof"]).bytes).toEqual(readFileSync(file));
});

test("renamed commands are understood by every subcommand that is told of them", () => {
  const file = fileOf("a.aof", aofOf("SET a 1", "wipe", "SET b 1"));
  const run = (...args) => ebbdb([...args, file, "--rename-command", "flushall=WIPE"]);
  expect(ebbdb(["check", file])).toMatchObject({ code: 1, out: expect.stringMatching(/--rename-command/) });
  expect(ebbdb(["dump", file])).toMatchObject({ code: 2, err: expect.stringMatching(/--rename-command/) });
  expect(run("check").code).toBe(0);
  expect(run("dump").out).toBe(jsonLinesOf([stringKey("b", "1")]));
  expect(run("log", "--key", "a").out).toMatch(/SET a 1\n.*wipe\n$/);
  expect(run("repair", "--dry-run").out).toMatch(/no damage.*3 commands/s);
});

test.each([1, 15, 2000])("a wrong length that takes in %i sound commands is damage, and no torn tail", (count) => {
  const later = Array.from({ length: count }, (_, n) => `SET k${n} v`);
  const sound = aofOf("SET first 1", `SET blob ${"x".repeat(100_000)}`, ...later);
  const file = fileOf("a.aof", Buffer.from(sound.toString().replace("$100000", () => "$900000")));
  expect(problemsIn(file)).toMatchObject([{ offsetBytes: 31, message: expect.stringMatching(/length .* too large/) }]);
  expect(ebbdb(["dump", file])).toMatchObject({ code: 1, err: expect.stringMatching(/too large/) });
  expect(problemsIn(fileOf("torn.aof", sound.subarray(0, 50_000)))[0].message).toMatch(/torn tail/);
});

describe("check agrees with the server on whether a file loads", () => {
  const loads = (dir, server, settings) =>
    startRedis({ dir, "sanitize-dump-payload": "no", ...settings }, server).then(
      (redis) => redis.stop("SIGKILL").then(() => true),
      () => false,
    );

  for (const server of SERVER_NAMES) {
    test.skipIf(!findServer(server))(`${server}, after a trim that empties a stream's node`, async () => {
      const redis = await startRedis({}, server);
      const commands = ["XADD jobs 5-1 n a", "XADD jobs 6-1 n b", "XDEL jobs 6-1", "XTRIM jobs MINID 6-1", "SAVE"];
      for (const command of commands) await redis.call(...command.split(" "));
      const dump = join(redis.dir, "dump.rdb");
      const { code, out } = ebbdb(["check", dump]);
      expect(code === 0).toBe(await loads(redis.dir, server));
      const repaired = tempDir();
      ebbdb(["repair", dump, "-o", join(repaired, "dump.rdb")]);
      expect(await loads(repaired, server)).toBe(true);
      expect(out).toMatch(/all deleted \(key jobs/);
    });
  }

  test.skipIf(!findServer("redis-8.8"))("with vector sets, in a log and in a dump", async () => {
    const redis = await startRedis({ appendonly: "yes" }, "redis-8.8");
    const commands = ["VADD v VALUES 2 1 2 a", "VADD v VALUES 2 3 1 b", "VSETATTR v a {}", "VREM v b", "SAVE"];
    for (const command of commands) await redis.call(...command.split(" "));
    await redis.stop();
    expect(problemsIn(redis.dir)).toEqual([]);
    expect(ebbdb(["check", redis.dir]).out).not.toMatch(/needs the module/);
  });

  const withoutChecksum = (hex) =>
    Buffer.concat([Buffer.from("REDIS0014"), Buffer.from(`${hex.replaceAll(" ", "")}ff${"00".repeat(8)}`, "hex")]);
  const library = (code) => `f5 ${code.length.toString(16)} ${Buffer.from(code).toString("hex")}`;
  const stream = (length) =>
    `0f 016b 01 10 ${"00".repeat(7)}05${"00".repeat(8)} 1d 1d0000000a00 0101 0001 0101 816e02 0001 0201 0001 0001 816102 0401 ff ${length} 0500 00`;

  test.skipIf(!findServer("redis-8.8")).each([
    ["a sound stream", stream("01"), true],
    ["a stream that miscounts", stream("02"), false],
    ["an empty set", "02 016b 00", true],
    ["an empty array", "1c 016b 00 00", false],
    ["a long element of the short kind", `1c 016b 01 00 00 03 08 ${"61".repeat(8)}`, false],
    ["a library", library("#!lua name=a\nredis.register_function('f', function() end)"), true],
    ["a library that does not compile", library("#!lua name=a\nnot lua"), false],
    ["a library with no function", library("#!lua name=a\nlocal unused"), false],
  ])("with %s", async (_, hex, isLoaded) => {
    const file = fileOf("dump.rdb", withoutChecksum(hex));
    expect(await loads(dirname(file), "redis-8.8")).toBe(isLoaded);
    expect(problemsIn(file)).toHaveLength(isLoaded ? 0 : 1);
  });
});
