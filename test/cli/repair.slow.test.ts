import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { open } from "../../src/entries/index.js";
import { ebbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import {
  aofOf,
  convertedTo,
  dataDirOf,
  fileOf,
  jsonLinesOf,
  keysIn,
  overwritten,
  rdbOf,
  stamp,
  stringKey,
  valuesIn,
} from "./samples.js";

const KEYS = Array.from({ length: 100 }, (_, i) => stringKey(`key:${100 + i}`, `value ${i}`));

function repair(path, name, ...flags) {
  const output = join(tempDir(), name);
  return { output, ...ebbdb(["repair", path, "-o", output, ...flags]) };
}

test("a sound file is copied, with exit code 0", async () => {
  const { code, out, output } = repair(fileOf("a.rdb", await rdbOf(KEYS)), "out.jsonl");
  expect([code, await keysIn(output)]).toEqual([0, KEYS]);
  expect(out).toMatch(/no damage was found.*\nKept 100 keys/);
});

test("an RDB with a hole loses the keys in the hole, and Redis loads the rest", async () => {
  const bytes = await rdbOf(KEYS);
  const [from, to] = [bytes.indexOf("key:140") - 2, bytes.indexOf("key:143") - 2];
  const damaged = overwritten(bytes, from, "\xee".repeat(to - from));
  const input = fileOf("a.rdb", damaged);
  const { code, out, output } = repair(input, "dump.rdb", "--json");
  expect(code).toBe(1);
  expect(JSON.parse(out)).toMatchObject({ keptKeys: 97, problems: [{ lostFromBytes: from, lostToBytes: to }] });
  expect(await keysIn(output)).toEqual(KEYS.toSpliced(40, 3));
  expect(readFileSync(input)).toEqual(damaged);
  if (!noRedis) expect(await (await startRedis({ dir: dirname(output) })).call("DBSIZE")).toBe(97);
});

test("says how many keys a loss took, where the file gave their number", async () => {
  const bytes = await convertedTo("rdb", fileOf("a.jsonl", jsonLinesOf(KEYS)));
  const [selectDb, resizeDb] = ["\xfe\x00", "\xfb\x40\x64\x00"];
  const announcing = bytes.toString("latin1", 0, bytes.indexOf("key:190")).replace(selectDb, selectDb + resizeDb);
  const { out } = repair(fileOf("a.rdb", Buffer.from(announcing, "latin1")), "out.rdb");
  expect(out).toMatch(/db 0 had 100 keys, and has 90: 10 lost/);
});

test("a key that a cut runs through is dropped by name, or kept in part on request", async () => {
  const value = Array.from({ length: 9000 }, (_, i) => `item ${i}`);
  const bytes = await rdbOf([KEYS[0], { key: "queue", type: "set", value }]);
  const input = fileOf("a.rdb", bytes.subarray(0, bytes.indexOf("item 8000")));
  const dropped = repair(input, "out.rdb");
  expect(dropped.out).toMatch(/the key queue \(--keep-partial-keys saves its first 8,000 items\)/);
  expect(await keysIn(dropped.output)).toEqual([KEYS[0]]);
  expect((await valuesIn(repair(input, "out.rdb", "--keep-partial-keys").output)).queue).toEqual(value.slice(0, 8000));
});

test("a compressed file that was cut gives the keys before the cut", async () => {
  const { out, output } = repair(fileOf("a.rdb.gz", gzipSync(await rdbOf(KEYS)).subarray(0, -100)), "out.rdb");
  const kept = await keysIn(output);
  expect(out).toMatch(/gzip data is cut short/);
  expect(kept.length).toBeGreaterThan(50);
  expect(kept).toEqual(KEYS.slice(0, kept.length));
});

test("a log goes on after damage, in the right database, and without half a transaction", async ({ skip }) => {
  const incr = aofOf(
    stamp(1),
    "SET a 1",
    "MULTI",
    "SET t1 1",
    "SELECT 2",
    "SET t2 1",
    "SET t3 1",
    "EXEC",
    "SET b 1",
    "SEX c 1",
  );
  const dir = dataDirOf(
    await rdbOf([stringKey("base")]),
    overwritten(incr, incr.indexOf("$2\r\nt1"), "?"),
    aofOf("SET d 1"),
  );
  const { out, output } = repair(dir, "appendonly.aof");
  expect(out).toMatch(
    /byte 58: .*\n +Lost: 43 bytes, from 43 to 86, written from 2020-03-01T03:00:01Z on, with MULTI, SET\./,
  );
  expect(out).toMatch(/EXEC ends a transaction.*\n +Lost: the 4 commands.*\n.*unknown command SEX/);
  expect(await valuesIn(output)).toEqual({ base: "v", a: "1", "2/b": "1", d: "1" });
  expect(await valuesIn(repair(dir, "out.rdb", "--stop-at-damage").output)).toEqual({ base: "v", a: "1" });
  skip(noRedis, "the rest needs redis-server");
  const redis = await startRedis({ dir: dirname(output), appendonly: "yes" });
  expect(await redis.call("MGET", "base", "a", "d")).toEqual(["v", "1", "1"]);
});

test("commands inside a value are not taken for the log's own", async () => {
  const trap = String(aofOf("FLUSHALL", "SET evil 1", "SET evil 2"));
  const bytes = aofOf("SET a 1", ["SET", "trap", trap], "SET b 1");
  const broken = repair(fileOf("a.aof", overwritten(bytes, bytes.indexOf("$4\r\ntrap"), "?")), "out.aof");
  expect(await valuesIn(broken.output)).toEqual({ a: "1", b: "1" });
  const torn = repair(fileOf("a.aof", bytes.subarray(0, bytes.indexOf(trap) + trap.length)), "out.aof");
  expect(await valuesIn(torn.output)).toEqual({ a: "1" });
});

test("in a log of ours, a changed value costs its batch and no more", async () => {
  const dir = tempDir();
  const cache = await open({ dir, appendfsync: "always" });
  for (const key of ["a", "b", "c"]) cache.set(key, `value ${key}`);
  await cache.close();
  const folder = join(dir, "appendonlydir");
  const incr = join(
    folder,
    readdirSync(folder).find((name) => name.endsWith("incr.aof")),
  );
  writeFileSync(incr, readFileSync(incr, "latin1").replace("value b", "valve b"), "latin1");
  expect(ebbdb(["check", dir])).toMatchObject({ code: 1, out: expect.stringMatching(/fails its checksum/) });
  const { out, output } = repair(dir, "out.rdb");
  expect(out).toMatch(/: 1 problem.*Lost: .*with SET b\./s);
  expect(await valuesIn(output)).toEqual({ a: "value a", c: "value c" });
});

test("damage in a preamble does not take the commands after it", async () => {
  const base = await rdbOf(KEYS, { "aof-preamble": "1" });
  const damaged = overwritten(base, base.indexOf("key:199") - 2, "\xee");
  const { output } = repair(fileOf("a.aof", Buffer.concat([damaged, aofOf("SET later 1")])), "out.rdb");
  expect(await keysIn(output)).toEqual([...KEYS.slice(0, 99), stringKey("later", "1")]);
});

test("a base whose first bytes are damaged is still read as an RDB", async () => {
  const dir = dataDirOf(overwritten(await rdbOf(KEYS), 0, "\0\0\0\0"), aofOf("SET later 1"));
  expect(await keysIn(repair(dir, "out.rdb").output)).toEqual([...KEYS, stringKey("later", "1")]);
});

test("a log without its manifest is read by its files' names", async () => {
  const dir = dataDirOf(await rdbOf([stringKey("n", "1")]), aofOf("INCR n"), aofOf("APPEND n x"));
  rmSync(join(dir, "appendonlydir/appendonly.aof.manifest"));
  const { out, output } = repair(dir, "out.rdb");
  expect(out).toMatch(/manifest is missing/);
  expect(await valuesIn(output)).toEqual({ n: "2x" });
});

test("JSON lines lose only their bad lines", async () => {
  const { out, output } = repair(
    fileOf("a.jsonl", `${jsonLinesOf([KEYS[0]])}{"key\n${jsonLinesOf([KEYS[1]])}`),
    "out.rdb",
  );
  expect(out).toMatch(/line 2: /);
  expect(await keysIn(output)).toEqual(KEYS.slice(0, 2));
});

test.each([
  [
    "a command in it",
    ["MULTI", "SET t 1", "SEX u 1", "SET v 1", "EXEC"],
    /the 2 commands before it.*the 2 commands up/s,
  ],
  ["its MULTI", ["MULTX", "SET t 1", "EXEC"], /Lost: MULTX.*the 2 commands up to here/s],
  ["its EXEC", ["MULTI", "SET t 1", "EXEX"], /Lost: EXEX, and the 2 commands before it/],
])("a transaction is dropped whole when the name of %s is garbled", (_, broken, account) => {
  const after = ["SET b 1", "MULTI", "SET c 1", "EXEC"];
  const { out, output } = repair(fileOf("a.aof", aofOf("SET a 1", ...broken, ...after)), "out.aof");
  expect(readFileSync(output, "latin1")).toBe(aofOf("SET a 1", ...after).toString("latin1"));
  expect(out).toMatch(account);
});

test("an RDB whose header is damaged gets the lowest version that holds it, so its server loads it", async ({
  skip,
}) => {
  const headerless = async (keys) => overwritten(await rdbOf(keys), 0, "\0\0\0\0");
  const versionOf = ({ output }) => readFileSync(output, "latin1").slice(0, 9);
  const plain = repair(fileOf("a.rdb", await headerless(KEYS)), "dump.rdb");
  expect([versionOf(plain), await keysIn(plain.output)]).toEqual(["REDIS0009", KEYS]);
  const hash = { key: "h", type: "hash", value: [["f", "v", 5000]] };
  expect(versionOf(repair(fileOf("a.rdb", await headerless([hash])), "dump.rdb"))).toBe("REDIS0012");
  const log = repair(dataDirOf(await headerless(KEYS), aofOf("SET later 1")), "appendonly.aof");
  expect(versionOf(log)).toBe("REDIS0009");
  skip(noRedis, "the rest needs redis-server");
  expect(await (await startRedis({ dir: dirname(log.output), appendonly: "yes" })).call("DBSIZE")).toBe(101);
});

test("an empty dump is not said to have lost nothing", () => {
  expect(repair(fileOf("a.rdb", ""), "out.rdb").out).toMatch(/the file is empty\n +Lost: /);
});

test("--stop-at-damage stops at a part that is missing", async () => {
  const dir = dataDirOf(await rdbOf([]), aofOf("SET n 1"), aofOf("APPEND n 2"), aofOf("APPEND n 3"));
  rmSync(join(dir, "appendonlydir/appendonly.aof.2.incr.aof"));
  expect(await valuesIn(repair(dir, "out.rdb").output)).toEqual({ n: "13" });
  const { out, output } = repair(dir, "out.rdb", "--stop-at-damage");
  expect(out).toMatch(/3.incr.aof is left out/);
  expect(await valuesIn(output)).toEqual({ n: "1" });
});

test("a database that a default Redis refuses is kept, and pointed out", async () => {
  const keys = [stringKey("k", "v", { db: 56 })];
  const { out, output } = repair(fileOf("a.rdb", await rdbOf(keys)), "out.rdb");
  expect(out).toMatch(/db 56 is kept.*--databases 57/);
  expect(await keysIn(output)).toEqual(keys);
});

test("the items of a cut array are not taken for keys", async () => {
  const elements = Array.from({ length: 1500 }, (_, i) => [i, `element ${i}`]);
  const bytes = await rdbOf([...KEYS, { key: "array", type: "array", value: { elements } }]);
  expect(await keysIn(repair(fileOf("a.rdb", bytes.subarray(0, -3000)), "out.rdb").output)).toEqual(KEYS);
});

test("the keys at which reading goes on are named as a guess", async () => {
  const bytes = await rdbOf(KEYS);
  const { out } = repair(fileOf("a.rdb", overwritten(bytes, bytes.indexOf("key:140") - 2, "\xee")), "out.rdb");
  expect(out).toMatch(/are a guess.*: key:141, key:142, key:143\n/);
});
