import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { open } from "../../../src/entries/index.js";
import { ebbdb } from "../../support/cli.js";
import { tempDir } from "../../support/environment.js";
import { aofOf, FAR, fileOf, keysIn, rdbOf, stamp, stringKey, valuesIn } from "../samples.js";

function repair(name, bytes, ...flags) {
  const output = join(tempDir(), `out-${name.replace(".gz", "")}`);
  return { output, ...ebbdb(["repair", fileOf(name, bytes), "-o", output, ...flags]) };
}

const replacing = (from, to) => (bytes) => Buffer.from(bytes.toString("latin1").replaceAll(from, to), "latin1");
const toLf = replacing("\r\n", "\n");
const toCrLf = replacing("\n", "\r\n");
const utf16 = (readAs) => (bytes) => Buffer.from(`\ufeff${bytes.toString(readAs)}`, "utf16le");
const LOG = aofOf(
  stamp(1),
  "SELECT 2",
  ["SET", "unix", "a\nb\n"],
  "MULTI",
  ["SET", "dos", "a\r\nb\r\n"],
  "EXEC",
  "SET caf\xc3\xa9 ",
);
const EXEC_AT = LOG.indexOf("*1\r\n$4");
const KEYS = Array.from({ length: 200 }, (_, i) => stringKey(`key:${100 + i}`, `line\n${i}`, { expiresAtMs: FAR }));

test.each([
  ["LF", toLf],
  ["CR CR LF", toCrLf],
  [
    "LF from the middle of a transaction",
    (bytes) => Buffer.concat([bytes.subarray(0, EXEC_AT), toLf(bytes.subarray(EXEC_AT))]),
  ],
  ["a byte-order mark", (bytes) => Buffer.from(`\ufeff${bytes}`)],
  ["UTF-16 from UTF-8", utf16("utf8")],
  ["UTF-16 from single bytes, big-endian", (bytes) => utf16("latin1")(bytes).swap16()],
  ["UTF-16, LF and a blank last line", (bytes) => utf16("utf8")(Buffer.from(`${toLf(bytes)}\n`))],
])("a log saved with %s comes back byte for byte", (_, save) => {
  const { code, output } = repair("a.aof", save(LOG));
  expect([code, readFileSync(output, "latin1")]).toEqual([1, LOG.toString("latin1")]);
});

test("a value whose line ends cannot be told apart is lost by name, and not guessed", async () => {
  const { out, output } = repair("a.aof", toLf(aofOf("SET a 1", ["SET", "mixed", "a\r\nb\nc"], "SET b 2", "SET c 3")));
  expect(out).toMatch(/Lost: .*with SET mixed/);
  expect(await valuesIn(output)).toEqual({ a: "1", b: "2", c: "3" });
});

test("a log of ours passes its checksums again", async () => {
  const dir = tempDir();
  const cache = await open({ dir, appendfsync: "always" });
  for (const key of ["a", "b"]) cache.set(key, "1\r\n2");
  await cache.close();
  const folder = join(dir, "appendonlydir");
  const incr = readFileSync(
    join(
      folder,
      readdirSync(folder).find((name) => name.endsWith("incr.aof")),
    ),
  );
  for (const save of [toLf, toCrLf]) {
    const { out, output } = repair("a.aof", save(incr));
    expect(out).toMatch(/: 1 problem\./);
    expect(await valuesIn(output)).toEqual({ a: "1\r\n2", b: "1\r\n2" });
  }
});

test.each([
  ["UTF-16", "a.rdb", utf16("latin1")],
  ["UTF-16 and CRLF, then gzip", "a.rdb.gz", (bytes) => gzipSync(utf16("latin1")(toCrLf(bytes)))],
  ["UTF-8", "a.rdb", (bytes) => Buffer.from(bytes.toString("latin1"))],
  ["CRLF", "a.rdb", toCrLf],
])("a dump saved with %s comes back whole", async (_, name, save) => {
  const { code, output } = repair(name, save(await rdbOf(KEYS)));
  expect([code, await keysIn(output)]).toEqual([1, KEYS]);
});

test.each([
  ["UTF-16", utf16("utf8")],
  ["UTF-8", (bytes) => Buffer.from(bytes.toString("utf8"))],
])("a dump that lost bytes on its way to %s gives no keys, and says so", async (name, save) => {
  const saved = save(await rdbOf(KEYS));
  const { code, out, output } = repair("a.rdb", saved);
  expect([code, await keysIn(output)]).toEqual([1, []]);
  expect(out).toMatch(/Nothing could be recovered/);
  expect(ebbdb(["check", fileOf("a.rdb", saved)]).out).toContain(`saved as ${name} text`);
  expect(ebbdb(["dump", fileOf("a.rdb", saved)])).toMatchObject({
    code: 1,
    err: expect.stringContaining(`as ${name} text`),
  });
});

test("a dry run gives the same account and exit code, and writes nothing", async () => {
  const cut = (await rdbOf(KEYS)).subarray(0, -100);
  const [real, dry] = [repair("a.rdb", cut, "--json"), repair("a.rdb", cut, "--json", "--dry-run")];
  const accountOf = ({ code, out }) => [code, JSON.parse(out).keptKeys, JSON.parse(out).problems[0].outcome];
  expect(accountOf(dry)).toEqual(accountOf(real));
  expect([existsSync(real.output), readdirSync(dirname(dry.output))]).toEqual([true, []]);
  expect(ebbdb(["repair", real.output])).toMatchObject({ code: 2, err: expect.stringMatching(/-o FILE.*--dry-run/) });
});

test("a SELECT alone is nothing recovered", () => {
  expect(repair("a.aof", aofOf("SELECT 0", "SET a 1").subarray(0, -3)).out).toMatch(/Nothing could be recovered/);
});

test("a garbled SELECT is followed where its number is left, and else the doubt is named", async () => {
  const followed = repair("a.aof", aofOf("SET k zero", "SELEXT 2", "SET k two"));
  expect(await valuesIn(followed.output)).toEqual({ k: "zero", "2/k": "two" });
  expect(repair("a.aof", aofOf("SELECT 1", "SELECT x", "SET k v")).out).toMatch(/database is unknown.*stays in db 1/);
});
