import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ByteWriter } from "../../src/base/byte-writer.js";
import { quoteBytes, toByteString, toText } from "../../src/base/bytes.js";
import { formatDouble, parseDouble } from "../../src/base/double.js";
import { addInt64, INT64_MAX, INT64_MIN, narrowInt64, parseInt64 } from "../../src/base/int64.js";
import { EBBDB_VERSION } from "../../src/base/version.js";
import { matchesGlob } from "../../src/resp/glob.js";
import { writeCommand } from "../../src/resp/writer.js";
import { noRedis, startRedis } from "../support/redis.js";

test("a string and its UTF-8 bytes are the same ByteString", () => {
  expect(toByteString("é€")).toBe("\xc3\xa9\xe2\x82\xac");
  expect(toByteString(new TextEncoder().encode("é€"))).toBe("\xc3\xa9\xe2\x82\xac");
  expect(toText("\xc3\xa9\xe2\x82\xac")).toBe("é€");
});

test("quoted bytes hold no control characters", () => {
  expect(quoteBytes('a"\n\x1b[0m\xff')).toBe('"a\\"\\n\\x1b[0m\\xff"');
});

test("integers are exact to 64 bits, and only their canonical text is accepted", () => {
  const roundTrips = (value) => parseInt64(String(value)) === narrowInt64(value);
  fc.assert(fc.property(fc.bigInt(INT64_MIN, INT64_MAX), roundTrips), { seed: 1 });
  for (const bad of ["", "-", "-0", "01", "+1", " 1", "1.0", "9223372036854775808"]) {
    expect(parseInt64(bad), bad).toBeUndefined();
  }
  expect(addInt64(Number.MAX_SAFE_INTEGER, 2)).toBe(9007199254740993n);
  expect(addInt64(INT64_MAX, 1)).toBeUndefined();
});

test("a command is written as a RESP array of bulk strings", () => {
  const out = new ByteWriter(4);
  writeCommand(out, ["SET", "", "x".repeat(100)]);
  expect(out.view().toString()).toBe(`*3\r\n$3\r\nSET\r\n$0\r\n\r\n$100\r\n${"x".repeat(100)}\r\n`);
});

test("a pattern full of stars is matched without backtracking through all of them", () => {
  expect(matchesGlob(`${"a*".repeat(200)}b`, "a".repeat(5000))).toBe(false);
});

test("the version in the source is the package's", () => {
  expect(EBBDB_VERSION).toBe(JSON.parse(readFileSync("package.json", "utf8")).version);
});

test.skipIf(noRedis)("doubles are read and printed as Redis does", async () => {
  const redis = await startRedis({ "zset-max-listpack-entries": 0 });
  const written = ["1.1", ".5", "5.", "1e-5", "1e17", "0x1.8p1", "+INF", "nan", "1e999", "1e-999", " 1", "1 ", ""];
  const random = fc.sample(fc.double({ noNaN: true }), { seed: 1, numRuns: 300 }).map(String);
  for (const text of [...written, "1125899906842624.25", "0.0001", ...random]) {
    const refused = (await redis.call("ZADD", "z", text, "m")).error !== undefined;
    const value = parseDouble(text);
    const expected = refused ? undefined : await redis.call("ZSCORE", "z", "m");
    expect(value === undefined ? undefined : formatDouble(value), text).toBe(expected);
  }
});

test.skipIf(noRedis)("patterns match what they match in Redis", async () => {
  const redis = await startRedis();
  const texts = (units, seed) =>
    fc.sample(fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 6 }), { seed, numRuns: 600 });
  const keys = [...new Set(texts("abc-]\\^", 1))].sort();
  await redis.call("MSET", ...keys.flatMap((key) => [key, ""]));
  for (const pattern of texts("abc*?[[]]^-\\", 2)) {
    const matching = keys.filter((key) => matchesGlob(pattern, key));
    expect(matching, pattern).toEqual((await redis.call("KEYS", pattern)).sort());
  }
});

test("a short decimal is read as Number reads it", () => {
  const decimals = fc.stringMatching(/^\d{1,9}(\.\d{0,9})?$/);
  fc.assert(
    fc.property(decimals, (text) => parseDouble(text) === Number(text)),
    { seed: 1, numRuns: 2000 },
  );
  expect([".", "1.2.3", "", "1x"].map(parseDouble)).toEqual([undefined, undefined, undefined, undefined]);
});
