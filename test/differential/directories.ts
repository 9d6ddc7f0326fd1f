import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { tempDir } from "../support/environment.js";

/** For a server whose log is read while it runs. */
export const LOGGING = { appendonly: "yes", appendfsync: "no", "auto-aof-rewrite-percentage": 0 };

/** A new data directory that holds one file or folder of `dir`. */
export function dirWithOnly(dir, name) {
  const copy = tempDir();
  cpSync(join(dir, name), join(copy, name), { recursive: true });
  return copy;
}

export async function rewriteAsCommands(redis) {
  await redis.call("CONFIG", "SET", "aof-use-rdb-preamble", "no");
  await redis.call("BGREWRITEAOF");
  await expect.poll(() => redis.call("INFO", "persistence"), { timeout: 60_000 }).toMatch(/aof_rewrite_in_progress:0/);
}
