/**
 * Has a released ebbdb write the directories that every later one must open.
 *
 *     tsx scripts/make-release-fixtures.ts PATH/TO/BUILT/CHECKOUT fixtures/format-1
 */
import { appendFileSync, copyFileSync, cpSync, mkdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { type CommandLine, EVERY_TYPE, LATER_WRITES, RELEASE_FIXTURE_TIME_MS } from "../fixtures/contents.js";
import type { Cache, Options } from "../src/entries/index.js";

const [checkout, target] = process.argv.slice(2);
const release: typeof import("../src/entries/index.js") = await import(
  pathToFileURL(resolve(checkout, "dist/esm/entries/index.js")).href
);

function apply(cache: Cache, commands: readonly CommandLine[]): void {
  for (const command of commands) cache.call(...command);
}

async function run(name: string, options: Options, work: (cache: Cache) => unknown): Promise<void> {
  const cache = await release.open({ dir: join(target, name), now: () => RELEASE_FIXTURE_TIME_MS, ...options });
  await work(cache);
  await cache.close();
}

rmSync(target, { recursive: true, force: true });

await run("log-and-dump", {}, async (cache) => {
  apply(cache, EVERY_TYPE);
  await cache.save();
  await cache.rewrite();
  apply(cache, LATER_WRITES);
  await cache.backup(join(target, "backup"));
  await cache.flush();
  cpSync(join(target, "log-and-dump"), join(target, "killed"), { recursive: true });
});
appendFileSync(join(target, "killed/appendonlydir/appendonly.aof.2.incr.aof"), "#CRC:0a1b");
rmSync(join(target, "killed/ebbdb.lock")); // It names this machine.

await run("dump-newer", {}, (cache) => apply(cache, EVERY_TYPE));
await run("dump-newer", { appendonly: false }, (cache) => apply(cache, LATER_WRITES));

mkdirSync(join(target, "begun-from-redis"));
copyFileSync("fixtures/plain.rdb", join(target, "begun-from-redis/dump.rdb"));
await run("begun-from-redis", {}, (cache) => apply(cache, LATER_WRITES));

await run("switched-on", { appendonly: false }, (cache) => apply(cache, EVERY_TYPE));
await run("switched-on", {}, (cache) => apply(cache, LATER_WRITES));
