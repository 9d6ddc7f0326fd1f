import fc from "fast-check";
import { compressSync, uncompressSync } from "lz4-napi";
import { expect, test } from "vitest";
import { encodeLz4Block } from "../../src/base/lz4-block.js";
import { seededRandom } from "../../src/base/random.js";

const roundTrips = (plain) => uncompressSync(encodeLz4Block(plain)).equals(plain);

test("lz4-napi reads back whatever is written", () => {
  const run = fc.tuple(fc.uint8Array({ maxLength: 300, size: "max" }), fc.integer({ min: 1, max: 40 }));
  const plainOf = (runs) => Buffer.concat(runs.flatMap(([bytes, times]) => Array(times).fill(bytes)));
  fc.assert(
    fc.property(fc.array(run), (runs) => roundTrips(plainOf(runs))),
    { seed: 4, numRuns: 300 },
  );
});

test("lengths and distances at the edges of their encodings", () => {
  const random = seededRandom(1);
  const noise = Buffer.from(Uint8Array.from({ length: 70_000 }, () => 256 * random()));
  for (let length = 0; length < 600; length++) {
    expect(roundTrips(noise.subarray(0, length)) && roundTrips(Buffer.alloc(length)), String(length)).toBe(true);
  }
  for (const distance of [65_534, 65_535, 65_536]) {
    const start = noise.subarray(0, 40);
    expect(roundTrips(Buffer.concat([start, Buffer.alloc(distance - 40), start, noise]))).toBe(true);
  }
});

test("it saves about as much as lz4-napi does", () => {
  const plain = Buffer.from(
    JSON.stringify(Array.from({ length: 200 }, (_, id) => ({ id, price: id / 7, sold: false }))),
  );
  expect(encodeLz4Block(plain).length).toBeLessThan(1.1 * compressSync(plain).length);
});
