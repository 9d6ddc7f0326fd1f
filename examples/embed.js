/** A durable cache inside an application. Run it twice: `node examples/embed.js [DIR]`. */
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "ebbdb";

const dir = process.argv[2] ?? join(tmpdir(), "ebbdb-embed-example");
const cache = await open({ dir, maxmemory: "64mb", maxmemoryPolicy: "allkeys-lru" });

/** @param {number} id */
async function loadUser(id) {
  console.log(`loading user ${id} from the slow source`);
  await sleep(100);
  return { id, name: "Ada" };
}

// Three requests at once share one load, and the next run needs none.
const getUser = () => cache.getOrSetJson("user:1", () => loadUser(1), { ttlMs: 600_000 });
const [user] = await Promise.all([getUser(), getUser(), getUser()]);

// A crash keeps both of these writes or neither.
const visits = cache.transaction(() => {
  cache.zincrby("leaderboard", 10, user.name);
  return cache.incr("visits");
});
console.log(`visit ${visits}: ${user.name} has ${cache.zscore("leaderboard", user.name)} points`);

await cache.close();
console.log(`the data is in ${dir}`);
