/**
 * The limits on a script's time and memory.
 *
 * Whatever a script does costs steps: one for an instruction, and one for every few bytes that a function reads or makes.
 * Every so many steps the meter looks at the clock and at how the process has really grown, so garbage costs nothing.
 * Invariant: it throws only in Lua's own code, never inside a command. So no write is cut in half.
 */
import { getHeapStatistics } from "node:v8";
import { MAX_STRING_BYTES } from "../../../base/bytes.js";
import { monotonicMs } from "../../../base/slices.js";
import { HEAP_SHARE_BYTES } from "../../../engine/memory/heap-share.js";

const MAX_SCRIPT_BYTES = Math.min(HEAP_SHARE_BYTES, MAX_STRING_BYTES);
/** The part of V8's limit that is set aside for new objects. */
const YOUNG_HEAP_BYTES = 48 * 2 ** 20;
const FULL_HEAP_SHARE = 0.85;
const STEPS_PER_CHECK = 20_000;
const BYTES_PER_STEP = 16;

/**
 * The script has passed a limit. This is no Lua error, so `pcall` lets it through. Nor is it an Error, whose stack trace
 * would keep the script's memory alive.
 */
export class ScriptStopped {
  constructor(readonly reason: string) {}
}

const outOfMemory = (): ScriptStopped =>
  new ScriptStopped(`it needed more than ${Math.round(MAX_SCRIPT_BYTES / 2 ** 20)} MiB of memory`);

class Meter {
  stepsLeft = STEPS_PER_CHECK;
  private limitMs = 0;
  private endMs = Number.POSITIVE_INFINITY;
  private leastBytes = Number.POSITIVE_INFINITY;

  /** A limit of 0 is none. */
  start(limitMs: number): void {
    this.stepsLeft = STEPS_PER_CHECK;
    this.limitMs = limitMs;
    this.endMs = limitMs === 0 ? Number.POSITIVE_INFINITY : monotonicMs() + limitMs;
    this.leastBytes = Number.POSITIVE_INFINITY;
  }

  spend(steps: number): void {
    this.stepsLeft -= steps;
    if (this.stepsLeft < 0) this.check(0);
  }

  /** For work that goes through this many bytes. */
  read(bytes: number): void {
    this.spend(1 + (bytes >>> 4));
  }

  /** Call it before making something of this size. */
  reserve(bytes: number): void {
    if (bytes >= STEPS_PER_CHECK * BYTES_PER_STEP) this.check(bytes);
    else this.read(bytes);
  }

  /** For a text or a reply that grows piece by piece. Its pieces may all be one string, which takes no memory yet. */
  checkSize(bytes: number): void {
    if (bytes > MAX_SCRIPT_BYTES) throw outOfMemory();
  }

  checkTime(): void {
    if (monotonicMs() > this.endMs) throw new ScriptStopped(`it ran for more than ${this.limitMs} ms`);
  }

  check(comingBytes: number): void {
    this.stepsLeft = STEPS_PER_CHECK;
    this.checkTime();
    const { used_heap_size, external_memory, heap_size_limit } = getHeapStatistics();
    const usedBytes = used_heap_size + external_memory;
    this.leastBytes = Math.min(this.leastBytes, usedBytes);
    const grownBytes = usedBytes - this.leastBytes + comingBytes;
    this.checkSize(grownBytes);
    // Earlier garbage that is collected meanwhile hides some of a script's growth, and the host may have left little room.
    const isHeapFull = used_heap_size + comingBytes > FULL_HEAP_SHARE * (heap_size_limit - YOUNG_HEAP_BYTES);
    if (isHeapFull && grownBytes > MAX_SCRIPT_BYTES / 8)
      throw new ScriptStopped("it needed more than was left of Node's heap");
  }
}

/** Scripts are synchronous and never start one another, so one is enough. */
export const meter = new Meter();

/** A string that is built from pieces, under the meter. */
export class TextBuilder {
  text = "";

  add(piece: string): void {
    meter.checkSize(this.text.length + piece.length);
    meter.read(piece.length);
    this.text += piece;
  }
}
