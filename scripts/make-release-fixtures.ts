/**
 * Has a released ebbdb write the directories that every later one must open.
 *
 *     tsx scripts/make-release-fixtures.ts PATH/TO/BUILT/CHECKOUT fixtures/format-3
 */
import { appendFileSync, copyFileSync, cpSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import Keyv from "keyv";
import {
  type CommandLine,
  EVERY_TYPE,
  LATER_WRITES,
  NAMESPACE_VALUES,
  RELEASE_FIXTURE_TIME_MS,
  SESSION,
  URL_CODEC,
} from "../fixtures/contents.js";
import type { Cache, Options } from "../src/entries/index.js";

const [checkout, target] = process.argv.slice(2);
const { exports } = JSON.parse(readFileSync(join(checkout, "package.json"), "utf8"));
const load = (name: string) => import(pathToFileURL(resolve(checkout, exports[name].import)).href);
const release: typeof import("../src/entries/index.js") = await load(".");
const { KeyvStore }: typeof import("../src/entries/keyv.js") = await load("./keyv");
const { SessionStore }: typeof import("../src/entries/express-session.js") = await load("./express-session");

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

await run("application", { maxmemory: "64mb", maxmemoryPolicy: "allkeys-lru" }, async (cache) => {
  const users = cache.namespace<unknown>("users:v2");
  for (const [key, value] of Object.entries(NAMESPACE_VALUES)) users.set(key, value);
  cache.namespace<URL>("links", { codec: URL_CODEC }).set("home", new URL("https://example.com/"));
  users.set("red", 1, { tags: ["red"] });
  users.set("ended in the base", 2, { tags: ["green"] });
  cache.invalidateTags("green");
  await cache.rewrite();
  users.set("red and blue", 3, { tags: ["red", "blue"], ttlMs: 60_000, staleMs: 60_000 });
  users.set("green again", 4, { tags: ["green"] });
  users.set("ended in the log", 5, { tags: ["blue", "grey"] });
  cache.invalidateTags("grey");

  await new Keyv({ store: new KeyvStore(cache), namespace: "shop" }).set("1", { name: "Ada" });
  await new Keyv({ store: new KeyvStore(cache), namespace: "shop::carts", useKeyPrefix: false }).set("1", ["pen"]);
  const sessions = new SessionStore(cache);
  await promisify(sessions.set).call(sessions, "abc", SESSION);
  await cache.save();
});
