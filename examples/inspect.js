/** Looks into Redis's files with no server: `node examples/inspect.js [PATH]`. With no PATH it makes a dump first. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { open } from "ebbdb";
import { ebbdb } from "./run-cli.js";

/** @param {string} dir */
async function makeDump(dir) {
  const cache = await open({ dir, appendonly: false });
  for (let id = 1; id <= 500; id++) cache.setJson(`session:${id}`, { user: id }, { ttlMs: id * 60_000 });
  cache.hset("user:1", { name: "Ada", plan: "pro" });
  cache.rpush("jobs", ...Array.from({ length: 2000 }, (_, id) => `resize image ${id}`));
  await cache.save();
  await cache.close();
  return join(dir, "dump.rdb");
}

const scratch = mkdtempSync(join(tmpdir(), "ebbdb-inspect-"));
try {
  const path = process.argv[2] ?? (await makeDump(scratch));
  ebbdb("inspect", path);
  ebbdb("check", path);
  ebbdb("dump", path, "--match", "user:*");
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
