import { readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { keyPiece, written } from "../rdb/support.js";
import { ebbdb } from "../support/cli.js";
import { noRedis, startRedis } from "../support/redis.js";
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
  expect(out).toMatch(/appendonlydir: OK.*6 keys, checksum valid.*3 commands.*\n.*JSON.SET needs its module/);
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
    "VADD v VALUES 1 1 e",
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
