/** The contents of one simulated file: what reads see, and what is on the platter. */
import { ByteWriter } from "../base/byte-writer.js";
import { type Random, randomBelow } from "../base/random.js";

const SECTOR_BYTES = 512;

let fileCount = 0;

export class SimulatedFile {
  readonly id = String(++fileCount);
  private readonly visible = new ByteWriter(256);
  /** Never changed in place. */
  private durable: Buffer;
  /** How much of `durable` no unsynced cut has touched. */
  private stableBytes: number;
  /** Ranges that a failed fsync gave up. Reads still see them, and no later fsync writes them. */
  private dropped: { readonly start: number; readonly end: number }[] = [];
  private cutCount = 0;

  constructor(contents: Uint8Array = new Uint8Array(0)) {
    this.visible.bytes(contents);
    this.durable = Buffer.from(contents);
    this.stableBytes = contents.length;
  }

  get bytes(): Buffer {
    return this.visible.view();
  }

  append(bytes: Uint8Array): void {
    this.visible.bytes(bytes);
  }

  truncate(lengthBytes: number): void {
    if (lengthBytes >= this.visible.length) {
      this.append(new Uint8Array(lengthBytes - this.visible.length));
      return;
    }
    this.visible.length = lengthBytes;
    this.stableBytes = Math.min(this.stableBytes, lengthBytes);
    this.dropped = this.dropped.map(({ start, end }) => ({ start, end: Math.min(end, lengthBytes) }));
    this.cutCount++;
  }

  /** An fsync covers what was written when it began. Call the result when it ends. */
  beginSync(): () => void {
    const { cutCount } = this;
    const coveredBytes = this.visible.length;
    return () => {
      const lengthBytes = Math.min(Math.max(coveredBytes, this.stableBytes), this.visible.length);
      if (cutCount !== this.cutCount && lengthBytes < coveredBytes) return;
      this.durable = Buffer.from(this.bytes.subarray(0, lengthBytes));
      for (const { start, end } of this.dropped) this.durable.subarray(start, end).fill(0);
      this.stableBytes = lengthBytes;
    };
  }

  failSync(): void {
    this.dropped.push({ start: this.stableBytes, end: this.visible.length });
  }

  /** What a reboot finds. */
  afterPowerLoss(random: Random): SimulatedFile {
    const { bytes, durable, stableBytes } = this;
    const longestBytes = Math.max(bytes.length, durable.length);
    const fate = random();
    if (longestBytes === stableBytes || fate < 0.2) return new SimulatedFile(durable);
    const isWholeLength = random() < 0.4;
    const lengthBytes = isWholeLength
      ? bytes.length
      : stableBytes + randomBelow(random, longestBytes - stableBytes + 1);
    const found = Buffer.alloc(lengthBytes);
    durable.copy(found);
    const lossChance = fate < 0.55 ? 0 : 0.4;
    for (let start = stableBytes, end = 0; start < lengthBytes; start = end) {
      end = Math.min(lengthBytes, (Math.floor(start / SECTOR_BYTES) + 1) * SECTOR_BYTES);
      if (random() >= lossChance) found.set(bytes.subarray(start, end), start);
      else if (random() < 0.25) {
        for (let at = Math.max(start, durable.length); at < end; at++) found[at] = randomBelow(random, 256);
      }
    }
    return new SimulatedFile(found);
  }
}
