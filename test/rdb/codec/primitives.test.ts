import { createHash } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Crc64 } from "../../../src/rdb/codec/crc64.js";
import { RdbEncoder } from "../../../src/rdb/codec/encoder.js";
import { FingerprintSet } from "../../../src/rdb/codec/fingerprints.js";
import { RdbInput } from "../../../src/rdb/codec/input.js";
import { compressLzf, decompressLzf } from "../../../src/rdb/codec/lzf.js";
import { ListpackBuilder, ListpackCursor, ListpackItems } from "../../../src/rdb/codec/packed/listpack.js";
import { Span } from "../../../src/rdb/codec/span.js";

const check = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 300 });
const inputOf = ({ out }) => new RdbInput().view(out.view(), 0, out.length);
const int64 = fc
  .integer({ min: 1, max: 63 })
  .chain((bits) => fc.bigInt(-(2n ** BigInt(bits)), 2n ** BigInt(bits) - 1n));

/** Runs of a few pieces, so that there is something to compress. */
const repetitive = fc
  .tuple(
    fc.array(fc.uint8Array({ minLength: 1, maxLength: 60, size: "max" }), { minLength: 1 }),
    fc.array(fc.nat(400), { size: "medium" }),
  )
  .map(([pieces, picks]) => Buffer.concat(picks.map((pick) => Buffer.alloc(pick, pieces[pick % pieces.length]))));

describe("CRC-64", () => {
  test("gives the check value of Redis's polynomial", () => {
    expect(new Crc64().update(Buffer.from("123456789")).value).toBe(0xe9c6d914c4b8d9can);
  });

  test("of a long input, which is folded, is what the tables give in pieces too short to fold", () => {
    const bytes = createHash("shake256", { outputLength: 1_400_003 }).update("crc").digest();
    const ends = [1_048_570, 1_048_579, 1_048_600, 1_060_001, 1_130_226, 1_130_227, 1_130_231, 1_399_000, 1_400_003];
    const [folded, byTables] = [new Crc64(), new Crc64()];
    ends.forEach((end, i) => {
      const start = ends[i - 1] ?? 1;
      for (let at = start; at < end; at += 7) byTables.update(bytes, at, Math.min(at + 7, end));
      expect(folded.update(bytes, start, end).value, `up to ${end}`).toBe(byTables.value);
    });
    expect(new Crc64().update(bytes.subarray(1)).value).toBe(byTables.value);
  });

  test("is the same a byte at a time as in blocks", () => {
    check(repetitive, (bytes) => {
      const slow = new Crc64();
      for (let at = 0; at < bytes.length; at++) slow.update(bytes, at, at + 1);
      return slow.value === new Crc64().update(bytes).value;
    });
  });
});

describe("LZF", () => {
  test("gives back what went in", () => {
    check(repetitive, (bytes) => {
      const packed = Buffer.alloc(bytes.length * 2);
      const from = new Span().point(packed, 0, compressLzf(bytes, 0, bytes.length, packed, packed.length));
      const plain = new Span();
      decompressLzf(from, plain, bytes.length);
      return plain.toByteString() === bytes.toString("latin1");
    });
  });

  test("shrinks repeats, and gives up where the result would not fit", () => {
    const out = new Uint8Array(10_000);
    expect(compressLzf(Buffer.alloc(10_000, "ebb"), 0, 10_000, out, 10_000)).toBeLessThan(200);
    const distinct = Uint8Array.from({ length: 256 }, (_, i) => i);
    expect(compressLzf(distinct, 0, 256, out, 255)).toBe(0);
  });
});

describe("the encoder and the input agree on", () => {
  const nearIntegers = fc.constantFrom("-0", "00", "01", "-", "+1", " 1", "1 ", "2147483648", "-2147483648", "");

  test("strings, also those that look like integers", () => {
    const texts = fc.oneof(
      int64.map(String),
      nearIntegers,
      repetitive.map((bytes) => bytes.toString("latin1")),
    );
    check(texts, (text) => {
      const encoder = new RdbEncoder(9);
      encoder.byteString(text);
      return inputOf(encoder).byteString() === text;
    });
  });

  test("lengths and times of up to 64 bits", () => {
    check(int64, (value) => {
      const encoder = new RdbEncoder(9);
      encoder.exactLength(value);
      encoder.int64(Number.isSafeInteger(Number(value)) ? Number(value) : value);
      const input = inputOf(encoder);
      expect([input.exactLength(), BigInt(input.int64())]).toEqual([BigInt.asUintN(64, value), value]);
    });
  });
});

describe("listpacks", () => {
  function listpackOf(elements) {
    const builder = new ListpackBuilder();
    builder.begin();
    for (const each of elements) typeof each === "string" ? builder.text(each) : builder.integer(each);
    return Buffer.from(builder.finish());
  }

  function elementsOf(bytes) {
    const cursor = new ListpackCursor().open(new Span().point(bytes, 0, bytes.length));
    const elements = [];
    while (cursor.advance()) elements.push(cursor.into(new Span()).toByteString());
    return elements;
  }

  test("hold integers and text of every width", () => {
    const text = fc.constantFrom(0, 63, 64, 125, 126, 4095, 4096, 16377, 16378, 16379).map((n) => "t".repeat(n));
    check(fc.array(fc.oneof(int64, text)), (elements) => {
      expect(elementsOf(listpackOf(elements))).toEqual(elements.map(String));
    });
  });

  test("an element of 16383 bytes is written in Redis's long form, and read in the short one too", () => {
    const text = "t".repeat(16378);
    const long = listpackOf([text, 1]);
    expect([...long.subarray(-6)]).toEqual([0x00, 0xff, 0xff, 1, 1, 0xff]);
    const short = Buffer.concat([long.subarray(0, -6), Buffer.from([0x7f, 0xff, 1, 1, 0xff])]);
    short.writeUInt32LE(short.length);
    expect(elementsOf(short)).toEqual([text, "1"]);
  });

  test("a count of 65535 means that it is unknown", () => {
    const bytes = listpackOf(["a", "b"]);
    bytes.writeUInt16LE(65535, 4);
    expect(elementsOf(bytes)).toEqual(["a", "b"]);
  });
});

test("a listpack is taken whole only where the cursor finds it sound, with the same items and no name twice", () => {
  const element = fc.oneof(int64, fc.string({ maxLength: 130, size: "max" }), fc.constantFrom("a", "b", "7", 7n));
  const damage = fc.option(fc.tuple(fc.nat(), fc.nat(255)));
  const items = new ListpackItems();
  let takenCount = 0;
  const agrees = (elements, step, change) => {
    const builder = new ListpackBuilder();
    builder.begin();
    for (const each of elements) typeof each === "string" ? builder.text(each) : builder.integer(each);
    const bytes = Buffer.from(builder.finish());
    if (change !== null) bytes[change[0] % bytes.length] = change[1];
    const source = new Span().point(bytes, 0, bytes.length);
    if (!items.read(source, step)) return;
    takenCount++;
    const expected = [];
    for (const cursor = new ListpackCursor().open(source); cursor.advance(); ) {
      expected.push(cursor.into(new Span()).toByteString());
    }
    const { starts, lengths, integers } = items;
    const found = Array.from({ length: items.count }, (_, i) =>
      lengths[i] < 0 ? String(integers[i]) : bytes.toString("latin1", starts[i], starts[i] + lengths[i]),
    );
    expect(found).toEqual(expected);
    expect(new Set(found.filter((_, i) => i % step === 0)).size).toBe(found.length / step);
  };
  const lists = fc.array(element, { maxLength: 6 });
  fc.assert(fc.property(lists, fc.constantFrom(1, 2), damage, agrees), { seed: 1, numRuns: 3000 });
  expect(takenCount).toBeGreaterThan(500);
});

test("the fingerprint set tells 300,000 similar names apart, and knows each again", () => {
  const set = new FingerprintSet();
  const span = new Span();
  const countNew = (scope) => {
    let count = 0;
    for (let i = 0; i < 100_000; i++) {
      for (const name of [`${i}`, `user:${i}:name`, `${i}\0`]) if (set.add(span.setByteString(name), scope)) count++;
    }
    return count;
  };
  expect([countNew(0), countNew(0), countNew(1)]).toEqual([300_000, 0, 300_000]);
});
