/** Random writes and expiries through a link that is cut at random bytes, in both directions and down a chain. */
import { describe, expect, test } from "vitest";
import { createCommandTable } from "../../../src/commands/table.js";
import { Draw } from "../../differential/draw.js";
import { commandsOf, loadGenerators } from "../../differential/generator.js";
import { expectSameContents } from "../../support/contents.js";
import { tempDir } from "../../support/environment.js";
import { noRedis, startRedis } from "../../support/redis.js";
import { infoOf, startServer, until } from "../../support/server.js";
import { startProxy } from "./proxy.js";
import { expectCopy, syncCounts, urlOf } from "./support.js";

/** Set REPLICATION_SEED to explore, and REPLICATION_CUTS to run longer. */
const SEED = Number(process.env.REPLICATION_SEED ?? 1);
const CUT_COUNT = Number(process.env.REPLICATION_CUTS ?? 25);
const LONGEST_BRIEF_TTL_MS = 40;

const isWrite = new Map(
  createCommandTable()
    .all()
    .map(({ command, isWrite }) => [command.name, isWrite]),
);
const families = await loadGenerators();
const writeGenerators = ["strings", "lists", "sets", "sorted-sets", "hashes"]
  .flatMap((family) => families[family])
  .filter(({ name, excused }) => isWrite.get(name) && excused === undefined && !name.startsWith("B"));

function randomWrite(draw, generators) {
  const anyKey = () => draw.key(draw.pick("string", "list", "set", "zset", "hash"));
  if (draw.chance(0.7)) {
    const { name, args } = draw.pick(...generators);
    return [name, ...args(draw).flat(Number.POSITIVE_INFINITY)];
  }
  return draw.pick(
    ["PEXPIRE", anyKey(), draw.between(1, LONGEST_BRIEF_TTL_MS)],
    ["SET", `brief:${draw.between(0, 50)}`, draw.between(0, 9), "PX", draw.between(1, LONGEST_BRIEF_TTL_MS)],
    ["SET", `lasting:${draw.between(0, 50)}`, "v".repeat(draw.between(0, 200)), "EX", draw.between(1000, 2000)],
    // Counters show a write that was applied twice, or not at all.
    ["INCR", draw.pick("counter", `brief:${draw.between(0, 50)}`)],
    ["PERSIST", draw.pick(anyKey(), `brief:${draw.between(0, 50)}`)],
    ["XADD", "events", "MAXLEN", 20, "*", "n", draw.between(0, 99)],
    ["SELECT", draw.pick(0, 0, 1, 9)],
    ["MOVE", anyKey(), draw.pick(0, 1, 9)],
    ["PUBLISH", "news", "hello"],
  );
}

/** Writes what `redis` knows until the link has been cut often enough, then waits for the last brief key to expire. */
async function writeThroughCuts(master, proxy, cutCount, redis = master) {
  const known = await commandsOf(redis);
  const generators = writeGenerators.filter(({ name }) => known.has(name));
  const draw = new Draw(SEED);
  const cuts = new Draw(SEED + 1);
  // The small budgets end in the handshake or the snapshot, and the others in the stream.
  proxy.budget = () => (cuts.chance(0.25) ? cuts.between(1, 400) : cuts.between(400, 40_000));
  proxy.cut();
  await until(async () => {
    const writes = Array.from({ length: 10 }, () => randomWrite(draw, generators));
    const commands = draw.chance(0.3) ? [["MULTI"], ...writes, ["EXEC"]] : writes;
    await Promise.all(commands.map((command) => master.call(...command)));
    return proxy.cutCount >= cutCount;
  });
  proxy.stopCutting();
  const endMs = Date.now();
  await until(() => Date.now() > endMs + LONGEST_BRIEF_TTL_MS);
  for (const db of [9, 1, 0]) await Promise.all([master.call("SELECT", db), master.call("SCAN", 0, "COUNT", 10_000)]);
  expect(Number((await infoOf(master, "stats")).expired_keys)).toBeGreaterThan(0);
}

describe.skipIf(noRedis)("with the link cut at random bytes, contents and deadlines end equal", () => {
  test.each(["yes", "no"])("Redis → ebbdb → Redis, with repl-diskless-sync %s", async (diskless) => {
    const dir = tempDir();
    const master = await startRedis({ "repl-diskless-sync": diskless, "repl-backlog-size": "32kb", hz: 100 });
    const proxy = await startProxy(master);
    const middle = await startServer({ dir, replicaOf: urlOf(proxy) });
    const failures = middle.seen("masterCommandFailed");
    const last = await startRedis({ replicaof: ["127.0.0.1", middle.port] });
    await writeThroughCuts(master, proxy, CUT_COUNT / 2);
    await master.call("DEBUG", "CHANGE-REPL-ID");
    await writeThroughCuts(master, proxy, CUT_COUNT);

    expect(Object.keys(await expectCopy(middle, master)).length).toBeGreaterThan(20);
    await expectCopy(last, master);
    expect(failures).toEqual([]);
    const { full, partial } = await syncCounts(master);
    expect(Math.min(full, partial)).toBeGreaterThan(1);

    await middle.cache.close();
    await expectSameContents(await startServer({ dir, role: "replica" }), master, { message: "after a restart" });
  });

  test("ebbdb → Redis", async () => {
    // Redis tries again only once a second, so this has fewer cuts, and an ebbdb replica takes the many.
    const master = await startServer();
    const [slow, fast] = await Promise.all([startProxy(master), startProxy(master)]);
    const redis = await startRedis({ replicaof: ["127.0.0.1", slow.port], "propagation-error-behavior": "panic" });
    const ebbdb = await startServer({ replicaOf: urlOf(fast) });
    await writeThroughCuts(master, slow, CUT_COUNT / 3, redis);
    await writeThroughCuts(master, fast, CUT_COUNT / 2, redis);

    expect(Object.keys(await expectCopy(redis, master)).length).toBeGreaterThan(20);
    await expectCopy(ebbdb, master);
    expect((await syncCounts(master)).partial).toBeGreaterThan(3);
  });
});
