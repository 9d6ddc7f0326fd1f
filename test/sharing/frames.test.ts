import fc from "fast-check";
import { expect, test } from "vitest";
import { DoubleReply, OK, StatusReply } from "../../src/resp/reply.js";
import { Footprint, isRepeatable } from "../../src/sharing/footprint.js";
import { FrameReader } from "../../src/sharing/frames.js";
import { Op } from "../../src/sharing/protocol.js";
import { bytesOf } from "./support.js";

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes).toString("latin1")),
    fc.maxSafeInteger(),
    fc.bigInt(),
    fc.constantFrom(null, OK, new StatusReply("ż")),
    fc.double().map((number) => new DoubleReply(number)),
    fc.array(tie("value"), { maxLength: 4 }),
  ),
}));

test("frames come back as they were, however the bytes are cut, from a buffer that is reused", () => {
  const property = fc.property(
    fc.array(fc.array(value, { minLength: 1 })),
    fc.integer({ min: 1, max: 50 }),
    (frames, step) => {
      const bytes = Buffer.concat(frames.map(bytesOf));
      const read = [];
      const reader = new FrameReader((frame) => read.push(frame));
      const chunk = Buffer.alloc(step);
      for (let at = 0; at < bytes.length; at += step) reader.push(chunk, bytes.copy(chunk, 0, at));
      expect(read).toEqual(frames);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test("a count or length that points outside its frame is refused", () => {
  for (const at of [5, 10]) {
    const bytes = bytesOf(["abc"]);
    bytes.writeInt32LE(2 ** 31 - 1, at);
    expect(() => new FrameReader(() => {}).push(bytes)).toThrow("protocol");
  }
});

const command = (line) => ({ op: Op.command, payload: line.split(" ") });

test.each([
  ["get a", true],
  ["SELECT 1", true],
  ["DUMP a", true],
  ["GETDEL a", false],
  ["SPOP a", false],
  ["PUBLISH a b", false],
  ["CONFIG SET hz 1", false],
  ["NOSUCH", false],
])("%s may be sent again: %s", (line, expected) => {
  expect(isRepeatable(command(line))).toBe(expected);
  expect(isRepeatable({ op: Op.multi, payload: [["GET", "a"], line.split(" ")] })).toBe(expected);
});

test.each([
  ["GET a", "SET b a", false],
  ["MGET a b", "MSET c 1 b 2", true],
  ["GET a", "FLUSHALL", true],
  ["DBSIZE", "SET a 1", true],
  ["SORT_RO a GET w_*", "SET w_1 1", true],
])("%s, sent again, could see %s: %s", (read, write, expected) => {
  const reads = new Footprint();
  reads.add(command(read));
  expect(reads.overlaps(command(write))).toBe(expected);
});
