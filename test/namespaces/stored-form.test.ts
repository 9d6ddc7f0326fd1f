import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { expect, test } from "vitest";
import { namespaceOfKey } from "../../src/namespaces/layout.js";
import { testCache } from "../support/cache.js";

const anyText = fc.string({
  unit: fc.constantFrom("a", "é", "\ufeff", "\ud83d", "\udc22", "\n", "\0"),
  maxLength: 300,
  size: "max",
});

test("any value that is taken comes back equal", async () => {
  const n = (await testCache()).cache.namespace("n");
  const values = [
    anyText,
    fc.double(),
    fc.bigInt(),
    fc.date(),
    fc.uint8Array(),
    fc.float64Array(),
    fc.bigInt64Array(),
    fc.int16Array().map(({ buffer }) => buffer),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.constantFrom(null, undefined, true),
  ];
  const anyValue = fc.anything({
    key: fc.oneof(anyText, fc.constantFrom("__proto__", "toJSON", "a")),
    values,
    withMap: true,
    withSet: true,
    maxDepth: 3,
    maxKeys: 3,
  });
  const comesBack = (value) => {
    n.set("k", [value]);
    expect([n.get("k"), n.get("k")]).toStrictEqual([[value], [value]]);
  };
  fc.assert(fc.property(anyValue, comesBack), { seed: 15, numRuns: 300 });
  expect(Object.keys(Object.prototype)).toEqual([]);
});

test("values of another realm, bare objects and a value used twice are taken", async () => {
  const n = (await testCache()).cache.namespace("n");
  const twice = Object.assign(Object.create(null), { a: 1 });
  n.set("k", [runInNewContext("({ at: new Date(5), set: new Set([1]) })"), twice, twice]);
  expect(n.get("k")).toEqual([{ at: new Date(5), set: new Set([1]) }, { a: 1 }, { a: 1 }]);
});

test("a refusal names the part, and the deepest value that is taken can be read", async () => {
  const n = (await testCache()).cache.namespace("n", { hotEntries: 1 });
  expect(() => n.set("k", { a: [{ "b c": () => {} }] })).toThrow('value.a[0]["b c"] is a function');
  expect(() => n.set("k", { home: /a/ })).toThrow("value.home is an instance of RegExp");
  expect(() => n.set("k", new Set([Symbol()]))).toThrow("value[0] is a symbol");
  for (const wrap of [(inner) => [inner], (inner) => new Set([inner])]) {
    const nested = (depth) => Array.from({ length: depth }).reduce(wrap, 1n);
    n.set("k", nested(500));
    expect(n.get("k")).toBeDefined();
    expect(() => n.set("k", nested(501))).toThrow("nested more than 500 deep");
  }
});

// These bytes are released. A change to them needs a new version in the first line.
test.each([
  [{ a: [1, null] }, {}, 'ebb1 a\n{"a":[1,null]}'],
  ["é", { ttlMs: 5, staleMs: 70 }, 'ebb1 j 70\n"\xc3\xa9"'],
  [
    [undefined, -0, 12n, Buffer.of(1), Uint8Array.of(2)],
    {},
    "ebb1 m\n\x95\xc7\0\0\xc7\0\x06\xd5\x0212\xc4\x01\x01\xd4\x05\x02",
  ],
  [
    [new Date(2), new Map([[1, 2]]), new Set([3]), "\ud800"],
    {},
    "ebb1 m\n\x94\xd7\x01\x40\0\0\0\0\0\0\0\xd6\x03\x91\x92\x01\x02\xd5\x04\x91\x03\xd5\x07\0\xd8",
  ],
  [[Int16Array.of(-2), new ArrayBuffer(1)], {}, "ebb1 m\n\x92\xc7\x03\x09\x04\xfe\xff\xd5\x09\0\0"],
])("the stored form of %o is fixed", async (value, options, bytes) => {
  const { cache } = await testCache();
  cache.namespace("a:b").set("k", value, options);
  expect(cache.getBuffer("ebb:a%3Ab:k").toString("latin1")).toBe(bytes);
  expect(cache.namespace("a:b").get("k")).toStrictEqual(value);
  expect(namespaceOfKey("ebb:a%3Ab:k")).toEqual({ name: "a:b", prefix: "ebb:a%3Ab:" });
});

test("tags are stored beside their tokens", async () => {
  const { cache } = await testCache();
  cache.namespace("n").set("k", 1, { tags: ["t"] });
  const [{ member, score }] = cache.zrangeWithScores("ebb-tag:t");
  expect([cache.get("ebb:n:k"), score]).toEqual([`ebb1 a 0 [["t","${member}"]]\n1`, Infinity]);
});

test("damaged bytes never throw, and never reach a prototype", async () => {
  const { cache } = await testCache();
  const errors = [];
  const n = cache.namespace("n", { onError: (error) => errors.push(error.code) });
  const bad = [
    "",
    "ebb1 ",
    "ebb2 a\n1",
    "ebb1 z\n1",
    "ebb1 t\n1",
    "ebb1 a 5",
    "ebb1 a 0 [1]\n1",
    "ebb1 m\n\xdd\xff\xff\xff\xff",
    "ebb1 m\n\xd4\x63\0",
    "ebb1 m\n\x81\xa9__proto__\x81\xa1x\x01",
  ];
  for (const bytes of bad) {
    cache.set("ebb:n:k", Buffer.from(bytes, "latin1"));
    expect(n.get("k"), bytes).toBeUndefined();
  }
  expect(errors).toEqual(bad.map(() => "BAD_ENTRY"));
  cache.set("ebb:n:k", 'ebb1 a\n{"__proto__":{"x":1}}');
  expect([n.get("k").x, {}.x]).toEqual([undefined, undefined]);
});
