/** How far the process is from the limits that `ulimit -v` and `ulimit -d` set. Only Linux tells. */
import { readFileSync } from "node:fs";

const LIMITS = [
  { limit: /^Max address space +(\d+)/m, use: /^VmSize:\s+(\d+)/m },
  { limit: /^Max data size +(\d+)/m, use: /^VmData:\s+(\d+)/m },
];

/** A file of /proc/self, or no bytes where there is none to read. Deno would stop to ask its user for permission. */
export function readOwnFile(name: string): Buffer {
  try {
    if (process.platform === "linux" && !("Deno" in globalThis)) return readFileSync(`/proc/self/${name}`);
  } catch {
    // A sandbox hides it.
  }
  return Buffer.alloc(0);
}

let finiteLimits: { readonly bytes: number; readonly use: RegExp }[] | undefined;

/** Infinity where there is no limit, which costs nothing to ask again. */
export function freeAddressSpaceBytes(): number {
  if (finiteLimits === undefined) {
    const text = readOwnFile("limits").toString();
    finiteLimits = LIMITS.map(({ limit, use }) => ({ bytes: Number(limit.exec(text)?.[1]), use }));
    finiteLimits = finiteLimits.filter(({ bytes }) => bytes > 0);
  }
  const status = finiteLimits.length === 0 ? "" : readOwnFile("status").toString();
  return Math.min(...finiteLimits.map(({ bytes, use }) => bytes - Number(use.exec(status)?.[1] ?? 0) * 1024));
}
