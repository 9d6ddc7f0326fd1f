import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { ebbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import {
  aofOf,
  EVERY_TYPE,
  FAR,
  fileOf,
  jsonLinesOf,
  keysIn,
  library,
  parseLines,
  rawRdb,
  rdbOf,
  sorted,
  stringKey,
  valuesIn,
} from "./samples.js";

function merge(...args) {
  const output = join(tempDir(), "all.rdb");
  return { output, ...ebbdb(["merge", ...args, "-o", output]) };
}
const linesFile = (name, ...lines) => fileOf(name, jsonLinesOf(lines));

test("joins inputs of any format, and one name in two databases is no conflict", async () => {
  const { code, out, output } = merge(
    fileOf("a.rdb.gz", gzipSync(await rdbOf(EVERY_TYPE))),
    fileOf("b.aof", aofOf("SELECT 1", "SET plain one")),
    linesFile("c.jsonl", stringKey("c")),
  );
  expect([code, out]).toEqual([
    0,
    expect.stringMatching(/^Wrote 8 keys from 3 inputs .* version 9.\nTo put it into service/),
  ]);
  expect(await keysIn(output)).toEqual(sorted([...EVERY_TYPE, stringKey("plain", "one", { db: 1 }), stringKey("c")]));
});

test("a key in two inputs is an error that names both, unless a winner is chosen", async () => {
  const manyPieces = { key: "k", type: "list", value: Array.from({ length: 5000 }, (_, i) => `item ${i}`) };
  const inputs = [
    linesFile("a.jsonl", stringKey("k", "first"), stringKey("a")),
    fileOf("b.rdb", await rdbOf([manyPieces, stringKey("b")])),
    linesFile("c.jsonl", stringKey("k", "last")),
  ];
  const refused = merge(...inputs);
  expect(refused).toMatchObject({ code: 2, err: expect.stringMatching(/2 conflicts: k in \S+a.jsonl and \S+b.rdb/) });
  expect(existsSync(refused.output)).toBe(false);
  for (const winner of ["first", "last"]) {
    const { out, output } = merge(...inputs, "--on-conflict", winner);
    expect(out).toContain(`The ${winner} input won 2 conflicts`);
    expect(await valuesIn(output)).toEqual({ k: winner, a: "v", b: "v" });
  }
});

test("a library that every shard has is kept once, and two that differ conflict", () => {
  const shard = (key, body) => linesFile(`${key}.jsonl`, library(body), stringKey(key));
  const { out } = ebbdb(["merge", shard("a"), shard("b"), "-o", "-", "--format", "jsonl"]);
  expect(parseLines(out)).toEqual([library(), stringKey("a"), stringKey("b")]);
  expect(merge(shard("a"), shard("b", "return 2")).err).toMatch(/1 conflict: the function library lib in/);
});

test("Valkey's shards stay in a version that Valkey loads", async () => {
  const shard = await rdbOf([{ key: "h", type: "hash", value: [["f", "v", FAR]] }], { "valkey-ver": "9.1.0" });
  const { output } = merge(fileOf("a.rdb", shard), linesFile("b.jsonl", stringKey("b")));
  expect(readFileSync(output, "latin1").slice(0, 9)).toBe("VALKEY080");
});

test("a key twice in one input is damage, whoever is to win", () => {
  const twice = fileOf("a.rdb", rawRdb("\0\x01k\x011\0\x01k\x012"));
  expect(merge(twice, "--on-conflict", "last")).toMatchObject({ code: 1, err: expect.stringMatching(/key k twice/) });
});
