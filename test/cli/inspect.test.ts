import { statSync } from "node:fs";
import { expect, test } from "vitest";
import { ebbdb } from "../support/cli.js";
import { aofOf, convertedTo, dataDirOf, FAR, fileOf, jsonLinesOf, rdbOf, stamp, stringKey, T0 } from "./samples.js";

const HOUR_MS = 3_600_000;
const SHOP = [
  ...Array.from({ length: 200 }, (_, i) => stringKey(`session:${100 + i}`, "v", { expiresAtMs: T0 + HOUR_MS + i })),
  stringKey("stale", "v", { expiresAtMs: T0 - 1 }),
  stringKey("lasting", "v", { expiresAtMs: FAR }),
  { db: 2, key: "big\x1b[2J", type: "list", value: Array.from({ length: 5000 }, (_, i) => `item ${i}`) },
];
const inspectJson = (...args) => JSON.parse(ebbdb(["inspect", ...args, "--json"]).out);

test("--json gives the figures of a dump", async () => {
  const path = fileOf("a.rdb", await rdbOf(SHOP, { "redis-ver": "6.2.1" }));
  const facts = inspectJson(path, "--as-of", "created");
  expect(facts).toMatchObject({
    format: "rdb",
    rdbVersion: 9,
    origin: "Redis 6.2.1",
    createdAtMs: T0,
    checksum: "valid",
    sizeBytes: statSync(path).size,
    keys: 203,
    keysWithDeadline: 202,
    keysByRole: { master: 202, replica: 203 },
    databases: [
      { db: 0, keys: 202, expiredKeys: 1, types: { string: { keys: 202 } } },
      { db: 2, keys: 1, types: { list: { keys: 1 } } },
    ],
    massExpiries: [{ atMs: T0 + HOUR_MS, spanSeconds: 1, keys: 200 }],
    // A deadline of 9 bytes, a type, and key and value with a length each.
    biggestPrefixes: [{ prefix: "session:*", keys: 200, fileBytes: 200 * (9 + 1 + 12 + 2) }],
  });
  expect(facts.ttlHistogram.map(({ keys }) => keys)).toEqual([0, 0, 1, 199, 0, 0, 0, 0, 1]);
  expect(facts.biggestKeys[0]).toMatchObject({ db: 2, key: "big\x1b[2J", type: "list", items: 5000 });
});

test("by default it is for people, and judges deadlines now", async () => {
  const { code, out } = ebbdb(["inspect", "-"], { input: await rdbOf(SHOP) });
  expect(code).toBe(0);
  expect(out).toMatch(/Expired +201: a master would load 2, and a replica all 203\n +add --as-of created/);
  expect(out).toMatch(/Mass expiry: 200 keys \(99% of all\) fell due within 1 s at 2020-03-01T04:00:00Z/);
  expect(out).toContain('"big\\x1b[2J"');
});

test("of a log: its parts, time span, commands, and what a rewrite would leave", async () => {
  const dir = dataDirOf(
    await rdbOf(SHOP),
    aofOf(stamp(1), ...Array(500).fill("incr n")),
    aofOf(stamp(61), "INCR n", "DEL x"),
  );
  const { aof, keys } = inspectJson(dir);
  expect(keys).toBe(204);
  expect(aof).toMatchObject({
    parts: [{ isRdb: true }, { commands: 500, sizeBytes: 16 + 500 * 21 }, { commands: 2 }],
    commandCounts: { INCR: 501, DEL: 1 },
    firstTimeMs: T0 + 1000,
    lastTimeMs: T0 + 61_000,
  });
  const rewritten = await convertedTo("rdb", dir, { role: "master" });
  expect(Math.abs(aof.rewriteBytes - rewritten.length)).toBeLessThan(rewritten.length / 20);
  expect(ebbdb(["inspect", dir]).out).toMatch(/Time span .*\(1 min\)\n +Rewrite +would save 1\d\.\d KiB/);
});

test("of a damaged dump it shows what comes before the damage, and exits with 1", async () => {
  const bytes = await rdbOf(SHOP);
  const { code, out, err } = ebbdb(["inspect", "-"], { input: bytes.subarray(0, bytes.indexOf("session:150")) });
  expect([code, out, err]).toEqual([
    1,
    expect.stringMatching(/DAMAGED.*\n +Keys +50\n/),
    expect.stringMatching(/ends early/),
  ]);
});

test("of JSON lines with a bad line, the keys before it are counted", () => {
  const file = fileOf("a.jsonl", `${jsonLinesOf([stringKey("a"), stringKey("b")])}oops\n`);
  const { code, out } = ebbdb(["inspect", file, "--json"]);
  expect([code, JSON.parse(out)]).toMatchObject([1, { keys: 2, damage: expect.stringMatching(/line 3/) }]);
});

test("entries are grouped by their namespace, whatever it is called", () => {
  const keys = ["ebb:2024:1", "ebb:2024:2", "ebb:a%3Ab:x:1", "ebb-tag:team", "ebb-journal", "other"];
  const input = jsonLinesOf(keys.map((key) => stringKey(key)));
  expect(JSON.parse(ebbdb(["inspect", "-", "--json"], { input }).out)).toMatchObject({
    namespaces: [
      { name: "2024", keys: 2 },
      { name: "a:b", keys: 1 },
    ],
    tagRecords: { keys: 2 },
    biggestPrefixes: [{ prefix: "ebb:2024:*" }],
  });
  expect(ebbdb(["inspect", "-"], { input }).out).toMatch(
    /Namespaces\n.*\n.* 2 {2}2024\n.* 1 {2}a:b\n.* 2 {2}\(the records/,
  );
  expect(ebbdb(["report", "-", "-o", "-"], { input }).out).toMatch(/Namespaces.*>a:b</s);
});
