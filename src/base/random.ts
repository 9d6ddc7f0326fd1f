import * as lazyCrypto from "node:crypto";
import fs from "node:fs";

/** Bytes that nobody can guess. Loading `node:crypto` for them would be a tenth of a short script's time. */
export function secureRandomBytes(count: number): Buffer {
  // Deno would stop to ask its user for permission.
  if (process.platform === "win32" || "Deno" in globalThis) return lazyCrypto.randomBytes(count);
  let fd: number | undefined;
  try {
    fd = fs.openSync("/dev/urandom", "r");
    const bytes = Buffer.alloc(count);
    if (fs.readSync(fd, bytes) === count) return bytes;
  } catch {
    // A sandbox hides it, or the process has no descriptor to spare.
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
  return lazyCrypto.randomBytes(count);
}

/** Returns numbers from 0 up to, and not including, 1. */
export type Random = () => number;

/** A small generator (a Weyl sequence through an integer mixer) for runs that must repeat. Not for secrets. */
export function seededRandom(seed: number): Random {
  let state = seed | 0;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
}

export const randomBelow = (random: Random, bound: number): number => Math.floor(random() * bound);
