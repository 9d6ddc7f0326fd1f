import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";

/** Takes all but 200 MB of what the limit allows, and fills the rest with pairs of keys. */
const PROGRAM = `
  import { readFileSync } from "node:fs";
  import { open } from "ebbdb";
  const cache = await open();
  const usedBytes = 1024 * /VmSize:\\s+(\\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1];
  globalThis.ballast = new ArrayBuffer(0, { maxByteLength: 4e6 * 1024 - usedBytes - 200e6 });
  const codeOf = (work) => { try { work(); } catch (error) { return error.code; } };
  let pairs = 0;
  const code = codeOf(() => { for (;; pairs++) cache.call("MSET", "a" + pairs, "v".repeat(pairs % 3000), "b" + pairs, "w"); });
  const halves = cache.dbsize() - 2 * pairs;
  console.log(JSON.stringify({ code, halves, pairs, deleted: cache.del("a1") }));`;

test.skipIf(process.platform !== "linux")("a cache that fills the address space gets OOM, and lives", async () => {
  const node = [process.execPath, "--input-type=module", "-e", PROGRAM];
  // glibc reserves 64 MB for each of V8's threads when it first allocates, which may be before or after the ballast.
  const limited = 'ulimit -v 4000000; MALLOC_ARENA_MAX=1 exec "$@"';
  const { stdout } = await promisify(execFile)("sh", ["-c", limited, "sh", ...node]);
  const { pairs, ...outcome } = JSON.parse(stdout);
  expect(outcome).toEqual({ code: "OOM", halves: 0, deleted: 1 });
  expect(pairs).toBeGreaterThan(1000);
});
