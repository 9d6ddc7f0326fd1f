/**
 * Memory that goes back to the operating system the moment we are done with it.
 *
 * An ordinary Buffer waits for the garbage collector, and malloc may keep it even then. V8 maps a resizable
 * ArrayBuffer itself: its pages cost nothing until touched, and shrinking it to zero gives them back at once.
 * But each access to one costs a dozen instructions more, so a thread's first two megabytes are ordinary buffers,
 * and a roomy cache takes its pages from Slabs.
 * Never read one through a DataView, which is three times slower on it than a typed array.
 */
import * as lazyThreads from "node:worker_threads";
import type { RawBuffer } from "../../base/bytes.js";
import { SYSTEM_PAGE_BYTES } from "../../base/system-page.js";
import { allocate } from "./headroom.js";

const MAIN_THREAD_MAPPINGS = 28_000;
const WORKER_MAPPINGS = 20_000;
/** The first so many workers get half of that between them. */
const FAVOURED_WORKERS = 8;

/**
 * Linux allows a process 65,530 mappings, and V8 aborts if it cannot get one. Threads have no way to share a count, but
 * each has a number of its own, and these shares add up to less than 48,000 however many there are.
 */
export function mappingShareOf(thread: number): number {
  if (thread === 0) return MAIN_THREAD_MAPPINGS;
  const place = thread + FAVOURED_WORKERS;
  return Math.floor((WORKER_MAPPINGS * FAVOURED_WORKERS) / ((place - 1) * place));
}

/** On the global object, because a thread may load this module twice: in two bundles, or on a hot reload. */
const ACCOUNT = Symbol.for("ebbdb.mappings");

function openAccount() {
  const account = {
    mappingsLeft: mappingShareOf(lazyThreads.threadId),
    collected: new FinalizationRegistry<undefined>(giveBack),
  };
  function giveBack(): void {
    account.mappingsLeft++;
  }
  return account;
}

const globals = globalThis as { [ACCOUNT]?: ReturnType<typeof openAccount> };

/** Emptied mappings, by size. Until it is collected each still counts, so using it again keeps the count down. */
const emptied = new Map<number, ArrayBuffer[]>();
let emptiedBytes = 0;
/** Of address space. None of it is resident. */
const MAX_EMPTIED_BYTES = 64 * 1024 * 1024;

/**
 * Over a resizable ArrayBuffer, `Buffer.from` and `subarray` give each Buffer a hidden class of its own on Node 20,
 * which makes every loop that meets several of them 5 to 25 times slower. Buffers made this way share one.
 */
const bufferOver = (mapping: ArrayBufferLike, offsetBytes: number, lengthBytes: number): RawBuffer =>
  (mapping as ArrayBuffer).resizable
    ? Object.setPrototypeOf(new Uint8Array(mapping, offsetBytes, lengthBytes), Buffer.prototype)
    : (Buffer.from(mapping, offsetBytes, lengthBytes) as RawBuffer);

/** `subarray`, for mapped bytes. */
export const viewOf = (bytes: Uint8Array, start: number, end: number): RawBuffer =>
  bufferOver(bytes.buffer, bytes.byteOffset + start, end - start);

/** Zero-filled bytes. Past the thread's share of mappings they come from malloc. Throws AllocationError. */
export const mapBytes = (lengthBytes: number): RawBuffer =>
  bufferOver(
    allocate(lengthBytes, () => takeMapping(lengthBytes)),
    0,
    lengthBytes,
  );

/** The most that deletes can leave waiting for the collector. A buffer counts until it has been collected. */
const MAX_ORDINARY_BYTES = 2 * 1024 * 1024;
/** Beyond a page, a buffer holds one value, which is copied whole. */
const MAX_ORDINARY_BUFFER_BYTES = 256 * 1024;
let ordinaryBytes = 0;
const ordinaryCollected = new FinalizationRegistry<number>((lengthBytes) => {
  ordinaryBytes -= lengthBytes;
});

function takeMapping(lengthBytes: number): ArrayBuffer {
  if (lengthBytes <= MAX_ORDINARY_BUFFER_BYTES && ordinaryBytes + lengthBytes <= MAX_ORDINARY_BYTES) {
    const ordinary = new ArrayBuffer(lengthBytes);
    ordinaryBytes += lengthBytes;
    ordinaryCollected.register(ordinary, lengthBytes);
    return ordinary;
  }
  const reused = emptied.get(lengthBytes)?.pop();
  if (reused !== undefined) {
    emptiedBytes -= lengthBytes;
    reused.resize(lengthBytes);
    return reused;
  }
  globals[ACCOUNT] ??= openAccount();
  const account = globals[ACCOUNT];
  if (account.mappingsLeft <= 0) return new ArrayBuffer(lengthBytes);
  const mapping = new ArrayBuffer(lengthBytes, { maxByteLength: lengthBytes });
  account.mappingsLeft--;
  account.collected.register(mapping, undefined);
  return mapping;
}

/** No view of `bytes` may be used afterwards. `touchedBytes` is how much of it was ever written. */
export function unmapBytes(bytes: RawBuffer, touchedBytes = bytes.length): void {
  const lengthBytes = bytes.length;
  const mapping = bytes.buffer as ArrayBuffer;
  // V8 zeroes all of a mapping as it shrinks. For one that holds next to nothing, waiting for the collector costs less.
  if (!mapping.resizable || touchedBytes < Math.max(SYSTEM_PAGE_BYTES, lengthBytes / 16)) return;
  mapping.resize(0);
  if (lengthBytes > MAX_EMPTIED_BYTES / 16) return;
  if (emptiedBytes + lengthBytes > MAX_EMPTIED_BYTES) {
    emptied.clear(); // They may be of sizes that nobody wants any more.
    emptiedBytes = 0;
  }
  const sameSize = emptied.get(lengthBytes);
  if (sameSize === undefined) emptied.set(lengthBytes, [mapping]);
  else sameSize.push(mapping);
  emptiedBytes += lengthBytes;
}

export const wordsOf = (bytes: RawBuffer): Int32Array =>
  new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
