/**
 * Redis's CRC-64: the Jones polynomial, reflected, from 0 and with no final xor.
 *
 * JavaScript has no fast 64-bit integer, so the state and the tables are split into 32-bit halves.
 * Eight of the tables ("slicing by 8") take eight bytes a round, which is about four times as fast as one.
 */
import { freeAddressSpaceBytes } from "../../base/address-space.js";

const POLYNOMIAL_LOW = 0xac4bc9b5 | 0;
const POLYNOMIAL_HIGH = 0x95ac9329 | 0;
const TABLE_COUNT = 16;

const LOW = new Int32Array(256 * TABLE_COUNT);
const HIGH = new Int32Array(256 * TABLE_COUNT);

for (let byte = 0; byte < 256; byte++) {
  LOW[byte] = byte;
  for (let bit = 0; bit < 8; bit++) {
    const mask = -(LOW[byte] & 1);
    LOW[byte] = ((LOW[byte] >>> 1) | (HIGH[byte] << 31)) ^ (POLYNOMIAL_LOW & mask);
    HIGH[byte] = (HIGH[byte] >>> 1) ^ (POLYNOMIAL_HIGH & mask);
  }
}
// Each further table is the one before, followed by a zero byte.
for (let i = 256; i < LOW.length; i++) {
  const index = LOW[i - 256] & 0xff;
  LOW[i] = ((LOW[i - 256] >>> 8) | (HIGH[i - 256] << 24)) ^ LOW[index];
  HIGH[i] = (HIGH[i - 256] >>> 8) ^ HIGH[index];
}

/** V8 optimises a function that is called often far better than one long loop, which it keeps falling out of. */
const BLOCK_BYTES = 2048;

/** `end - start` is a multiple of 8. */
function addBlock(halves: Int32Array, view: DataView, start: number, end: number): void {
  let low = halves[0];
  let high = halves[1];
  for (let at = start; at < end; at += 8) {
    low ^= view.getInt32(at, true);
    high ^= view.getInt32(at + 4, true);
    const a = 0x700 | (low & 0xff);
    const b = 0x600 | ((low >>> 8) & 0xff);
    const c = 0x500 | ((low >>> 16) & 0xff);
    const d = 0x400 | (low >>> 24);
    const e = 0x300 | (high & 0xff);
    const f = 0x200 | ((high >>> 8) & 0xff);
    const g = 0x100 | ((high >>> 16) & 0xff);
    const h = high >>> 24;
    low = LOW[a] ^ LOW[b] ^ LOW[c] ^ LOW[d] ^ LOW[e] ^ LOW[f] ^ LOW[g] ^ LOW[h];
    high = HIGH[a] ^ HIGH[b] ^ HIGH[c] ^ HIGH[d] ^ HIGH[e] ^ HIGH[f] ^ HIGH[g] ^ HIGH[h];
  }
  halves[0] = low;
  halves[1] = high;
}

function addBlocks(halves: Int32Array, bytes: Uint8Array, start: number, end: number): void {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = start; at < end; at += BLOCK_BYTES) addBlock(halves, view, at, Math.min(at + BLOCK_BYTES, end));
}

function addByte(halves: Int32Array, byte: number): void {
  const index = (halves[0] ^ byte) & 0xff;
  halves[0] = ((halves[0] >>> 8) | (halves[1] << 24)) ^ LOW[index];
  halves[1] = (halves[1] >>> 8) ^ HIGH[index];
}

/**
 * The same sum in WebAssembly, where a 64-bit integer is one register and sixteen tables take sixteen bytes a round.
 * The module is so small that it is assembled here, at first use, from the instructions below.
 */
const Op = {
  loop: 0x03,
  end: 0x0b,
  branchIf: 0x0d,
  localGet: 0x20,
  localSet: 0x21,
  localTee: 0x22,
  i64Load: 0x29,
  i32LoadByte: 0x2d,
  i64Store: 0x37,
  i32Const: 0x41,
  i64Const: 0x42,
  i32LessThan: 0x49,
  i32Add: 0x6a,
  i32And: 0x71,
  i32ShiftLeft: 0x74,
  i64Xor: 0x85,
  i64ShiftRight: 0x88,
  i32FromI64: 0xa7,
} as const;
const Type = { none: 0x40, function: 0x60, i64: 0x7e, i32: 0x7f } as const;
const Section = { types: 1, functions: 3, memories: 5, exports: 7, code: 10 } as const;

/** Its memory holds the tables, then the sum, then a copy of the input. */
const TABLE_BYTES = 256 * 8;
const SUM_AT = TABLE_COUNT * TABLE_BYTES;
const INPUT_AT = SUM_AT + 64;
const MEMORY_BYTES = 65_536;
const KERNEL_BLOCK_BYTES = 16 * 1024;

/** LEB128, of a number that is not negative. */
const leb = (value: number): number[] => (value < 0x40 ? [value] : [(value & 0x7f) | 0x80, ...leb(value >> 7)]);
const sized = (bytes: number[]): number[] => [...leb(bytes.length), ...bytes];
const i32 = (value: number): number[] => [Op.i32Const, ...leb(value)];
const access = (op: number, offsetBytes: number): number[] => [op, 0, ...leb(offsetBytes)];

/** `add(end)` takes the input up to `end`, which is a positive multiple of 16. */
function assemble(): Uint8Array<ArrayBuffer> {
  const [end, at, sum] = [0, 1, 2];
  const byteOfSum = (i: number) => [
    Op.localGet,
    sum,
    Op.i64Const,
    8 * i,
    Op.i64ShiftRight,
    Op.i32FromI64,
    ...i32(0xff),
    Op.i32And,
  ];
  const byteOfInput = (i: number) => [Op.localGet, at, ...access(Op.i32LoadByte, INPUT_AT + i)];
  const lookUp = (i: number) => [
    ...(i < 8 ? byteOfSum(i) : byteOfInput(i)),
    ...[...i32(3), Op.i32ShiftLeft, ...access(Op.i64Load, (TABLE_COUNT - 1 - i) * TABLE_BYTES)],
  ];
  // As a tree, so that the next round waits for four steps and not fifteen.
  const xorOf = (first: number, count: number): number[] =>
    count === 1 ? lookUp(first) : [...xorOf(first + count / 2, count / 2), ...xorOf(first, count / 2), Op.i64Xor];
  const body = [
    [2, 1, Type.i32, 1, Type.i64], // The locals `at` and `sum`.
    [...i32(0), ...access(Op.i64Load, SUM_AT), Op.localSet, sum],
    [Op.loop, Type.none],
    [Op.localGet, sum, Op.localGet, at, ...access(Op.i64Load, INPUT_AT), Op.i64Xor, Op.localSet, sum],
    [...xorOf(0, TABLE_COUNT), Op.localSet, sum],
    [
      Op.localGet,
      at,
      ...i32(TABLE_COUNT),
      Op.i32Add,
      Op.localTee,
      at,
      Op.localGet,
      end,
      Op.i32LessThan,
      Op.branchIf,
      0,
    ],
    [Op.end],
    [...i32(0), Op.localGet, sum, ...access(Op.i64Store, SUM_AT), Op.end],
  ].flat();
  const name = (text: string): number[] => sized([...Buffer.from(text)]);
  return Uint8Array.from(
    [
      [...Buffer.from("\0asm"), 1, 0, 0, 0],
      [Section.types, ...sized([1, Type.function, 1, Type.i32, 0])],
      [Section.functions, ...sized([1, 0])],
      [Section.memories, ...sized([1, 1, 1, 1])], // One memory, of exactly one page.
      [Section.exports, ...sized([2, ...name("add"), 0, 0, ...name("memory"), 2, 0])],
      [Section.code, ...sized([1, ...sized(body)])],
    ].flat(),
  );
}

/** What is used of the global, which Node's types leave out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: { add(end: number): void; memory: { buffer: ArrayBuffer } } };
};

function buildKernel(): typeof addBlocks {
  const { add, memory } = new WebAssembly.Instance(new WebAssembly.Module(assemble())).exports;
  const input = new Uint8Array(memory.buffer, INPUT_AT, MEMORY_BYTES - INPUT_AT);
  const words = new Int32Array(memory.buffer);
  for (let i = 0; i < LOW.length; i++) {
    words[2 * i] = LOW[i];
    words[2 * i + 1] = HIGH[i];
  }
  const sum = words.subarray(SUM_AT / 4, SUM_AT / 4 + 2);
  return (halves, bytes, start, end) => {
    sum.set(halves);
    for (let at = start; at < end; at += KERNEL_BLOCK_BYTES) {
      const lengthBytes = Math.min(KERNEL_BLOCK_BYTES, end - at);
      input.set(new Uint8Array(bytes.buffer, bytes.byteOffset + at, lengthBytes));
      add(lengthBytes);
    }
    halves.set(sum);
  };
}

/** Building the kernel takes as long as summing this much without it, so a short script never does. */
const BYTES_BEFORE_KERNEL = 1024 * 1024;
const MIN_KERNEL_BYTES = 512;
let bytesWithoutKernel = 0;
let kernel: typeof addBlocks | undefined;

function kernelFor(lengthBytes: number): typeof addBlocks | undefined {
  if (lengthBytes < MIN_KERNEL_BYTES) return undefined;
  if (bytesWithoutKernel < BYTES_BEFORE_KERNEL) {
    bytesWithoutKernel += lengthBytes;
    try {
      // Its memory takes gigabytes of address space, which a process with a limit on that has better uses for.
      const isDue = bytesWithoutKernel >= BYTES_BEFORE_KERNEL && freeAddressSpaceBytes() === Number.POSITIVE_INFINITY;
      if (isDue) kernel = buildKernel();
    } catch {
      // WebAssembly is turned off, or its memory cannot be reserved. The tables above serve.
    }
  }
  return kernel;
}

export class Crc64 {
  /** Low, then high. An array, because V8 would box a 32-bit field. */
  private readonly halves = new Int32Array(2);

  update(bytes: Uint8Array, start = 0, end = bytes.length): this {
    const tailStart = end - ((end - start) % TABLE_COUNT);
    (kernelFor(end - start) ?? addBlocks)(this.halves, bytes, start, tailStart);
    for (let at = tailStart; at < end; at++) addByte(this.halves, bytes[at]);
    return this;
  }

  get value(): bigint {
    return (BigInt(this.halves[1] >>> 0) << 32n) | BigInt(this.halves[0] >>> 0);
  }
}
