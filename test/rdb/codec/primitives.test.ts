import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Crc64 } from "../../../src/rdb/codec/crc64.js";
import { RdbEncoder } from "../../../src/rdb/codec/encoder.js";
import { FingerprintSet } from "../../../src/rdb/codec/fingerprint-set.js";
import { RdbInput } from "../../../src/rdb/codec/input.js";
import { compressLzf, decompressLzf } from "../../../src/rdb/codec/lzf.js";
import { ListpackBuilder, ListpackCursor } from "../../../src/rdb/codec/packed/listpack.js";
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

  test("is the same from the WebAssembly kernel, which takes over after a megabyte", () => {
    const bytes = Buffer.alloc(1_200_003, "0123456789abcdefghijklmnopqrstuvwxyz\xff", "latin1");
    const inSmallPieces = new Crc64();
    for (let at = 1; at < bytes.length; at += 500) inSmallPieces.update(bytes, at, Math.min(at + 500, bytes.length));
    expect(new Crc64().update(bytes, 1, 1_100_000).update(bytes.subarray(1_100_000)).value).toBe(inSmallPieces.value);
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
      const packed = new Uint8Array(bytes.length * 2);
      const plain = Buffer.alloc(bytes.length);
      decompressLzf(packed, 0, compressLzf(bytes, 0, bytes.length, packed, packed.length), plain, plain.length);
      return plain.equals(bytes);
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
