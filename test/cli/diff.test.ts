import { join } from "node:path";
import { expect, test } from "vitest";
import { Comparison } from "../../src/cli/compare/comparison.js";
import { readJsonLines } from "../../src/cli/formats/json-lines-reader.js";
import { ebbdb } from "../support/cli.js";
import { noRedis, startRedis } from "../support/redis.js";
import { fileOf, jsonLinesOf, parseLines, rdbOf, stringKey, T0 } from "./samples.js";

async function aspectsOf(type, a, b) {
  const aspects = [];
  const comparison = new Comparison((difference) => aspects.push(...difference.aspects));
  const contentsOf = (value) => readJsonLines([Buffer.from(`{"key":"k","type":"${type}","value":${value}}`)], "keys");
  await comparison.readA(contentsOf(a));
  await comparison.readB(contentsOf(b));
  return aspects.join();
}

test.each([
  ["set", '["a","b"]', '["b","a"]', ""],
  ["set", '["ab","c"]', '["a","bc"]', "value"],
  ["list", '["a","b"]', '["b","a"]', "value"],
  ["hash", '{"a":"1","b":"2"}', '{"b":"2","a":"1"}', ""],
  ["hash", '{"a":"1","b":"2"}', '{"a":"2","b":"1"}', "value"],
  ["hash", '{"a":"bc"}', '{"ab":"c"}', "value"],
  ["hash", '[["a","1",5]]', '[["a","1",6]]', "fieldDeadlines"],
  ["zset", '{"a":0.1}', '{"a":0.10000000000000002}', "value"],
  ["string", `"${"x".repeat(99)}a"`, `"${"x".repeat(99)}b"`, "value"],
  ["stream", '{"entries":[["1-1",{"a":"b"}]]}', '{"entries":[["1-1",{"b":"a"}]]}', "value"],
  ["stream", '{"entries":[]}', '{"entries":[],"groups":[{"name":"g","lastId":"0-0"}]}', "value"],
])("a %s of %s against %s differs in %j", async (type, a, b, aspects) => {
  expect(await aspectsOf(type, a, b)).toBe(aspects);
});

test("says how each key differs, and exits with 1", async () => {
  const a = await rdbOf([stringKey("same"), stringKey("gone"), stringKey("n", "1"), stringKey("ttl")]);
  const b = [
    stringKey("same"),
    stringKey("n", "2"),
    stringKey("ttl", "v", { expiresAtMs: T0 }),
    stringKey("gone", "v", { db: 1 }),
  ];
  const cwd = join(fileOf("b", jsonLinesOf(b)), "..");
  const { code, out } = ebbdb(["diff", "-", "b"], { input: a, cwd });
  expect([code, ...out.split("\n")]).toEqual([
    1,
    "~ db0  n  string 1 -> string 2",
    "~ db0  ttl  deadline none -> 2020-03-01T03:00:00Z",
    "+ db1  gone  string v",
    "- db0  gone  string v",
    "Keys: 1 only in standard input (-), 1 only in b (+), 2 changed (~), 1 the same.",
    "",
  ]);
  const chosen = ebbdb(["diff", "-", "b", "--ignore-deadlines", "--match", "[nt]*", "--json"], { input: a, cwd });
  expect(parseLines(chosen.out)).toEqual([{ change: "changed", db: 0, key: "n", differsIn: ["value"] }]);
});

test.skipIf(noRedis)("Redis's log and its dump are the same, whatever the encodings", async () => {
  const redis = await startRedis({ appendonly: "yes", appendfsync: "always", "hash-max-listpack-entries": 0 });
  const many = Array.from({ length: 9000 }, (_, i) => i).join(" ");
  const commands = [
    `SADD s ${many}`,
    `HSET h ${many}`,
    `ZADD z ${many}`,
    `RPUSH l ${many}`,
    "SADD ints 3 1 2",
    "SET k v EX 999",
  ];
  commands.push("XADD x * a b", "XGROUP CREATE x g 0", "XREADGROUP GROUP g c STREAMS x >", "SAVE");
  for (const command of commands) await redis.call(...command.split(" "));
  const result = ebbdb(["diff", "dump.rdb", "appendonlydir"], { cwd: redis.dir });
  expect(result).toMatchObject({ code: 0, out: "No differences in 7 keys.\n" });
});

test("a function library that both sides have is not counted as a key", async () => {
  const comparison = new Comparison(() => {});
  const lines = [
    { type: "function", value: "#!lua name=lib\nredis.register_function('f', function() end)" },
    { key: "k", type: "string", value: "v" },
  ];
  const contents = () => readJsonLines([Buffer.from(lines.map((line) => JSON.stringify(line)).join("\n"))], "keys");
  await comparison.readA(contents());
  await comparison.readB(contents());
  expect(comparison.summary("a", "b")).toBe("No differences in 1 key.");
});
