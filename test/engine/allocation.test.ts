import { afterEach, expect, test, vi } from "vitest";
import { findPageBytes, inWholePages } from "../../src/base/system-page.js";
import { mappingShareOf } from "../../src/engine/memory/mapped-bytes.js";
import { RdbSnapshot } from "../../src/rdb/snapshot-writer.js";
import { testEngine } from "../support/engine.js";

const MIB = 2 ** 20;
const RealArrayBuffer = ArrayBuffer;
afterEach(() => vi.unstubAllGlobals());

function refuseAllocations(isRefused) {
  const construct = (_, args) => {
    if (isRefused(args[0])) throw new RangeError("Array buffer allocation failed");
    return new RealArrayBuffer(...args);
  };
  vi.stubGlobal("ArrayBuffer", new Proxy(RealArrayBuffer, { construct }));
}

async function stateOf({ engine }) {
  const chunks = [];
  await new RdbSnapshot(engine).writeTo((chunk) => void chunks.push(Buffer.from(chunk)));
  return { dump: Buffer.concat(chunks).toString("latin1"), usedBytes: engine.memory.usedBytes };
}

test.each([
  ["SETRANGE", "large", 50 * MIB, "y"],
  ["SETRANGE", "small", 50 * MIB, "y"],
  ["SETRANGE", "new", 50 * MIB, "y"],
  ["SETBIT", "new", 400 * MIB, 1],
  ["SET", "list", "v".repeat(9 * MIB)],
  ["APPEND", "large", "v".repeat(9 * MIB)],
  ["MSET", "small", "changed", "new", "v".repeat(9 * MIB)],
  ["RPUSH", "list", "first", "v".repeat(9 * MIB)],
])("%s %s changes nothing when the system has no memory for it", async (...command) => {
  const subject = testEngine();
  const { call, takeLog } = subject;
  call("MSET", "small", "v", "large", "v".repeat(100_000));
  call("RPUSH", "list", "item");
  takeLog();
  const before = await stateOf(subject);
  refuseAllocations((bytes) => bytes > 8 * MIB);
  expect(call(...command).error).toMatch(/^OOM the system has no memory/);
  expect(takeLog()).toEqual([]);
  expect(await stateOf(subject)).toEqual(before);
  expect(call("DEL", "small", "large", "list")).toBe(3);
  expect(subject.engine.memory.usedBytes).toBe(0);
});

test("a command that meets the end of memory half way ends whole, and the next is refused", () => {
  const { call } = testEngine();
  call("SET", "first", "v");
  let refusals = 1;
  refuseAllocations(() => refusals-- > 0);
  expect(call("MSET", "a", "v", "b", "v".repeat(777_777))).toBe("OK");
  refusals = Number.POSITIVE_INFINITY;
  expect(call("MSET", "c", "v", "d", "v").error).toMatch(/^OOM/);
  expect([call("EXISTS", "a", "b", "c"), call("DEL", "a")]).toEqual([2, 1]);
  refusals = 0;
  expect(call("MSET", "c", "v", "d", "v")).toBe("OK");
});

test("the mappings of any number of threads stay under Linux's limit", () => {
  const shares = Array.from({ length: 5000 }, (_, thread) => mappingShareOf(thread));
  expect(shares.reduce((sum, share) => sum + share)).toBeLessThan(48_000);
  expect(shares[8]).toBeGreaterThan(500);
});

test("the page size is the system's own", () => {
  const vector = Buffer.from(BigUint64Array.of(33n, 4096n, 6n, 65_536n, 0n, 0n).buffer);
  expect(findPageBytes({ platform: "linux", arch: "arm64" }, () => vector)).toBe(65_536);
  expect(findPageBytes({ platform: "darwin", arch: "arm64" })).toBe(16_384);
  expect(findPageBytes({ platform: "linux", arch: "arm64" }, () => Buffer.alloc(0))).toBe(4096);
  expect(inWholePages(34_000, 16_384)).toBe(49_152);
});
