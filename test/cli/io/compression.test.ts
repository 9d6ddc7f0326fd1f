import { execFileSync } from "node:child_process";
import { gunzipSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
import { compressionOfContent, createCompressor, decompress } from "../../../src/cli/io/compression.js";
import { findProgram } from "../../support/environment.js";
import { overwritten } from "../samples.js";

const lz4 = findProgram("lz4");
const random = seededRandom(5);
const words = Array.from({ length: 90_000 }, () => `word${randomBelow(random, 3000)} `).join("");
const noise = Uint8Array.from({ length: 300_001 }, () => randomBelow(random, 256));
const DATA = Buffer.concat([Buffer.from(words), noise]);

const inPieces = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) => bytes.subarray(i * size, (i + 1) * size));
const tool = (flags, input) => execFileSync(lz4, ["-cq", ...flags], { input, maxBuffer: 2 ** 24 });

async function packed(compression, bytes) {
  const chunks = [];
  const compressor = await createCompressor(compression, (chunk) => chunks.push(Buffer.from(chunk)));
  for (const piece of inPieces(bytes, 333_331)) compressor.write(piece);
  compressor.end();
  return Buffer.concat(chunks);
}

async function unpacked(bytes, chunks = []) {
  async function* source() {
    yield* inPieces(bytes, 9973);
  }
  for await (const chunk of await decompress(compressionOfContent(bytes), source(), "file")) chunks.push(chunk);
  return Buffer.concat(chunks);
}

describe.skipIf(!lz4)("the lz4 tool", () => {
  test.each([0, 5, 17, DATA.length])("reads %i bytes that we wrote", async (length) => {
    const data = DATA.subarray(0, length);
    expect(tool(["-d"], await packed("lz4", data)).equals(data)).toBe(true);
  });

  test.each(["-1", "-9 -B4 -BD", "-B5 -BX", "--no-frame-crc", "-l"])("writes with %s what we read", async (flags) => {
    expect((await unpacked(tool(flags.split(" "), DATA))).equals(DATA)).toBe(true);
  });
});

test("frames in a row are one stream, and skippable frames are skipped", async () => {
  const skippable = Buffer.from("532a4d1803000000aabbcc", "hex");
  const frames = [
    skippable,
    await packed("lz4", Buffer.from("one")),
    skippable,
    await packed("lz4", Buffer.from("two")),
  ];
  expect(String(await unpacked(Buffer.concat(frames)))).toBe("onetwo");
});

test("gzip goes both ways, also in several members", async () => {
  expect(gunzipSync(await packed("gzip", DATA)).equals(DATA)).toBe(true);
  expect((await unpacked(Buffer.concat([gzipSync(DATA), gzipSync(DATA)]))).equals(Buffer.concat([DATA, DATA]))).toBe(
    true,
  );
});

describe.each(["gzip", "lz4"])("damaged %s", (compression) => {
  test("gives what comes before a cut, and then says so", async () => {
    const chunks = [];
    const cut = (await packed(compression, DATA)).subarray(0, -1000);
    await expect(unpacked(cut, chunks)).rejects.toMatchObject({
      code: "CORRUPT_FILE",
      problem: expect.stringMatching(/cut short/),
    });
    expect(String(Buffer.concat(chunks)).startsWith(words)).toBe(true);
  });

  test("fails its checksum", async () => {
    const bytes = await packed(compression, DATA);
    await expect(unpacked(overwritten(bytes, bytes.length - 100, "xx"))).rejects.toThrow(/check/);
  });
});
