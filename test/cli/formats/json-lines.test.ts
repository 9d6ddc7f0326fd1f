import fc from "fast-check";
import { expect, test } from "vitest";
import { toByteString } from "../../../src/base/bytes.js";
import { jsonBytes } from "../../../src/cli/formats/json-lines-writer.js";
import { parseJson } from "../../../src/cli/formats/json-parser.js";
import { ebbdb } from "../../support/cli.js";
import { convertedTo, EVERY_TYPE, fileOf, jsonLinesOf, keysIn, rdbOf, sorted, stringKey } from "../samples.js";

const TEXT = jsonLinesOf(EVERY_TYPE);
const read = (contents) => keysIn(fileOf("keys", contents));

test.each([
  ["a byte-order mark", `\ufeff${TEXT}`],
  ["CRLF", TEXT.replaceAll("\n", "\r\n")],
  ["blank lines and no last line end", `\n  \n${TEXT.replaceAll("\n", " \n\n").trimEnd()}`],
  ["UTF-16", Buffer.from(`\ufeff${TEXT}`, "utf16le")],
  ["UTF-16, big-endian", Buffer.from(`\ufeff${TEXT}`, "utf16le").swap16()],
  ["other letter case", TEXT.replaceAll('"key"', '"Key"').replaceAll('"type":"hash"', '"TYPE":"Hash"')],
])("a file with %s reads as a clean one", async (_, contents) => {
  expect(await read(contents)).toEqual(sorted(EVERY_TYPE));
});

test("the short forms that people type", async () => {
  const typed = [
    { key: 7, type: "string", value: 42, expiresAtMs: null },
    { key: "h", type: "hash", value: { name: "Ada" } },
    {
      key: "s",
      type: "stream",
      value: { entries: [["1-1", { a: "b" }]], groups: [{ name: "g", lastId: "1-1", pending: [["1-1", "c"]] }] },
    },
  ];
  expect(await keysIn(fileOf("x.rdb", await rdbOf(typed)))).toMatchObject([
    stringKey("7", "42"),
    { value: [["name", "Ada"]] },
    {
      value: {
        lastId: "1-1",
        entriesAdded: 1,
        groups: [{ pending: [["1-1", "c", 0, 1]], consumers: [{ name: "c" }] }],
      },
    },
  ]);
});

test.each([
  ['{"key":"k","type":"string","value":"v","expiresAt":1}', /unknown field "expiresAt"/],
  ['{"key":"k","type":"string","value":1.10}', /must be a string/],
  ['{"key":"k","type":"string"}', /"value" of a string is missing/],
  ['{"key":"k","type":"string","value":"v","expiresAtMs":"2026-01-01"}', /whole number/],
  ['{"key":"k","type":"string","value":{"base64":"a b!"}}', /valid base64/],
  ['{"key":"\\ud800","type":"string","value":"v"}', /half a surrogate/],
  ['{"key":"first","type":"string","value":"v"}', /first in db 0 is on an earlier line/],
  ['{"key":"k","type":"set","value":["a","a"]}', /member "a" is there twice/],
  ['{"key":"k","type":"list","value":[]}', /list is empty/],
  ['{"key":"k","type":"zset","value":[["a","nan"]]}', /a score must be/],
  ['{"key":"k","type":"stream","value":{"entries":[["2-0",[["a","b"]]],["1-0",[["a","b"]]]]}}', /must ascend/],
  ['{"key":"k","type":"module","value":"junk"}', /as `ebbdb dump` wrote it/],
  ['{"db":-1,"key":"k","type":"string","value":"v"}', /"db" must be from 0/],
  ["{\u201ckey\u201d:1}", /straight double quotes/],
  ['{"key":"k","type":"list","value":["a",]}', /remove the comma/],
  ['{"key":"k","type":"zset","value":[["a",Infinity]]}', /"inf" or "-inf"/],
  ['{"key":"k","type":"hash","value":{"a":"1","a":"2"}}', /field "a" is there twice/],
  ['{"key":"k","key":"j","type":"string","value":"v"}', /field "key" twice/],
  ['{"key":"k","type":"string","value":1.0}', /must be a string.*not 1\.0/],
  ['{"key":"k","type":"array","value":{"elements":[[1,"a"],["1","b"]]}}', /index 1 is there twice/],
  ['{"key":"k","type":"array","value":{"elements":[[-1,"a"]]}}', /an index must be from 0/],
  ['{"key":"k","type":"string","value":"v","metadata":"junk"}', /"metadata" must be/],
  [`{"key":"k","type":"list","value":${"[".repeat(40)}`, /nested more than 32 deep/],
  ["// seed data", /remove comments/],
  ["[", /JSON array/],
  ["{", /one line/],
  [Buffer.from('{"key":"caf\xe9"}', "latin1"), /not UTF-8/],
])("%s is refused, with its line", async (line, message) => {
  const reading = read(Buffer.concat([Buffer.from(`${jsonLinesOf([stringKey("first")])}\n`), Buffer.from(line)]));
  await expect(reading).rejects.toThrow(/keys, line 3: /);
  await expect(reading).rejects.toThrow(message);
});

test("any bytes and any score come back from an RDB as they went in", async () => {
  const bytes = fc.oneof(fc.uint8Array(), fc.string({ unit: "binary" })).map((each) => jsonBytes(toByteString(each)));
  const score = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((each) => !Object.is(each, -0));
  const keys = fc
    .sample(fc.tuple(bytes, bytes, score), { seed: 3, numRuns: 300 })
    .flatMap(([a, b, score], i) => [stringKey(`s${i}`, a), { db: i + 1, key: a, type: "zset", value: [[b, score]] }]);
  expect(await keysIn(fileOf("x.rdb", await rdbOf(keys)))).toEqual(sorted(keys));
});

test("long values, usage, functions and numbers that JSON would round all survive", async () => {
  const text = `${jsonLinesOf([
    { type: "function", value: "#!lua name=lib\nredis.register_function('f', function() end)" },
    stringKey("text", "é\n😀".repeat(70_000)),
    stringKey("binary", { base64: Buffer.alloc(400_001, 0xfe).toString("base64") }),
    stringKey("late", "v", { expiresAtMs: "9223372036854775807", frequency: 7 }),
  ])}{"db":0,"key":"z","type":"zset","value":[["m",-0]]}\n`;
  const rdb = await convertedTo("rdb", fileOf("x.jsonl", text));
  expect(String(await convertedTo("jsonl", fileOf("x.rdb", rdb))) === text).toBe(true);
});

test("an entry's fields keep the order in which they were typed", async () => {
  const [{ value }] = await read('{"key":"s","type":"stream","value":{"entries":[["1-1",{"b":"x","2":"y","b":"z"}]]}}');
  expect(value.entries[0][1].flat()).toEqual(["b", "x", "2", "y", "b", "z"]);
});

test("the parser takes and refuses what JSON.parse does", () => {
  const outcome = (parse, text) => {
    try {
      return JSON.stringify(parse(text));
    } catch (error) {
      return error.name;
    }
  };
  const edited = fc
    .tuple(fc.json({ maxDepth: 3 }), fc.nat(), fc.constantFrom("", ...'"\\,:[]{}0-.e \x01'))
    .map(([text, at, char]) => text.slice(0, at % (2 * text.length)) + char + text.slice((at % (2 * text.length)) + 1));
  fc.assert(
    fc.property(edited, (text) => void expect(outcome(parseJson, text)).toBe(outcome(JSON.parse, text))),
    { seed: 5, numRuns: 2000 },
  );
});

test("a key's metadata survives every format, also on a key of many pieces", async () => {
  const metadata = { base64: Buffer.from("\x01\x01\x80\x00\xff\x05\x01x\0", "latin1").toString("base64") };
  const value = Array.from({ length: 5000 }, (_, i) => `item ${i}`);
  const keys = [{ db: 0, key: "list", type: "list", metadata, value }, stringKey("s", "v", { metadata })];
  const rdb = fileOf("x.rdb", await convertedTo("rdb", fileOf("x.jsonl", jsonLinesOf(keys))));
  expect(await keysIn(rdb)).toEqual(keys);
  expect(await keysIn(fileOf("x.aof", await convertedTo("aof", rdb)))).toEqual(keys);
  await expect(convertedTo("rdb", rdb, { rdbVersion: 80 })).rejects.toThrow(/metadata on a key in 2 keys/);
});

test("a deadline in seconds is refused, a lifetime is remarked on, and real ones of 1970 survive a copy", () => {
  const dump = (key) =>
    ebbdb(["dump", "-"], { input: JSON.stringify({ key: "k", type: "string", value: "v", ...key }) });
  expect(dump({ expiresAtMs: 1_800_000_000 })).toMatchObject({
    code: 1,
    err: expect.stringMatching(/line 1.*1800000000000/),
  });
  expect(dump({ type: "hash", value: [["f", "v", 1_800_000_000]] }).err).toMatch(/looks like Unix seconds/);
  expect(dump({ expiresAtMs: 60_000 })).toMatchObject({ code: 0, err: expect.stringMatching(/1970-01-01T00:01:00Z/) });
  expect(dump({ expiresAtMs: "1800000000" }).out).toContain('"expiresAtMs":"1800000000"');
});
