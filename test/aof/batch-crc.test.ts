import crc32 from "crc-32";
import { expect, test } from "vitest";
import { crcOfBytes } from "../../src/aof/batch-header.js";

test.each([0, 255, 256, 70_000])("a batch of %i bytes has crc-32's checksum, whichever code works it out", (length) => {
  const bytes = Uint8Array.from({ length }, (_, i) => i * 31);
  for (const seed of [0, 0xfedcba98]) expect(crcOfBytes(bytes, seed)).toBe(crc32.buf(bytes, seed) >>> 0);
});
