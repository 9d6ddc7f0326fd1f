/** Two real servers run one workload in real time, one of them with a mistake. Our undo must give what the other holds. */
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { ebbdb } from "../support/cli.js";
import { readContents } from "../support/contents.js";
import { tempDir } from "../support/environment.js";
import { findServer, startRedis } from "../support/redis.js";
import { FAR, parseLines } from "./samples.js";

const ROUNDS = 4;
const KEYS_OF_A_TYPE = 12;

/** Each takes a drawer of keys and of deadlines. */
const MISTAKES = {
  flushall: () => [["flushall"]],
  flushdb: () => [["flushdb"]],
  swapdb: () => [["swapdb", 0, 1]],
  deletes: (key) => Array.from({ length: 20 }, () => ["del", key(), key()]),
  "short lifetimes": (key, soon) => Array.from({ length: 30 }, () => ["pexpireat", key(), soon()]),
  "lost lifetimes": (key) => Array.from({ length: 30 }, () => ["persist", key()]),
};

/** A log holds effects and not intentions, so every step is one whose effect does not depend on what the key held. */
function stepsOf(random, server) {
  const hasFieldDeadlines = server !== "redis-7.0";
  // Where fields have deadlines, Valkey logs the result of HINCRBY in its place.
  const fieldWrite = server.startsWith("valkey") ? "hset" : "hincrby";
  const pick = (items) => items[randomBelow(random, items.length)];
  const keyOf = (type = pick(["n", "h", "l", "s"])) => `${type}:${randomBelow(random, KEYS_OF_A_TYPE)}`;
  let serial = 0;
  const step = (soon) => {
    const key = keyOf();
    const field = `f${randomBelow(random, 3)}`;
    const write = {
      n: ["incr", key],
      h: [fieldWrite, key, field, serial],
      l: ["rpush", key, ++serial],
      s: ["sadd", key, serial],
    };
    const more = [
      [],
      [],
      [],
      [["pexpireat", key, soon()]],
      [["pexpireat", key, random() < 0.7 ? soon() : FAR]],
      [random() < 0.3 ? ["del", key] : ["rename", key, keyOf(key[0])]],
      key[0] === "n" ? [["set", key, 5, ...(random() < 0.5 ? ["PXAT", soon()] : [])]] : [],
      key[0] === "h" && hasFieldDeadlines ? [["hpexpireat", key, soon(), "FIELDS", 1, field]] : [],
    ];
    return [["select", random() < 0.8 ? 0 : 1], write[key[0]], ...pick(more)];
  };
  return { keyOf, step };
}

/** Gives both servers, or undefined where the machine was too busy for a round to stay within its second. */
async function runTwice(server, mistake, seed) {
  const settings = { appendonly: "yes", appendfsync: "no", "aof-timestamp-enabled": "yes" };
  const pair = await Promise.all([startRedis(settings, server), startRedis(settings, server)]);
  const random = seededRandom(seed);
  const { keyOf, step } = stepsOf(random, server);
  for (let round = 0; round < ROUNDS; round++) {
    await sleep(1200 - (Date.now() % 1000));
    const second = Math.floor(Date.now() / 1000);
    const soon = () => (second + 1 + randomBelow(random, 2)) * 1000 + 1;
    const commands = Array.from({ length: 60 }, () => step(soon)).flat();
    const marked = (...inner) => [...commands, ["select", 0], ["incr", "mark"], ...inner, ["incr", "mark"]];
    const scripts = round === 1 ? [marked(...MISTAKES[mistake](keyOf, soon)), marked()] : [commands, commands];
    await Promise.all(pair.flatMap((each, at) => scripts[at].map((args) => each.call(...args))));
    if (Math.floor(Date.now() / 1000) !== second) {
      await Promise.all(pair.map((each) => each.stop("SIGKILL")));
      return undefined;
    }
    if (round > 0) continue;
    await pair[0].call("BGREWRITEAOF");
    while (/aof_rewrite_(?:in_progress|scheduled):1/.test(await pair[0].call("INFO", "persistence"))) await sleep(10);
  }
  await sleep(2100 - (Date.now() % 1000));
  return pair;
}

for (const [index, server] of ["redis-7.0", "redis-8.8", "valkey-9.1"].entries()) {
  test.skipIf(!findServer(server))(`an undo gives what ${server} holds without the mistake`, async () => {
    const runs = Object.keys(MISTAKES).map(async (mistake, at) => {
      for (;;) {
        const pair = await runTwice(server, mistake, 10 * index + at);
        if (pair !== undefined) return [mistake, ...pair];
      }
    });
    for (const [mistake, mistaken, right] of await Promise.all(runs)) {
      const expected = await readContents(right);
      expect(await readContents(mistaken), `${mistake} does harm`).not.toEqual(expected);
      const lines = parseLines(ebbdb(["log", mistaken.dir, "--key", "mark", "--command", "incr", "--json"]).out);
      const range = `${lines[0].commandNumber + 1}-${lines[1].commandNumber - 1}`;
      for (const format of ["aof", "rdb"]) {
        const dir = tempDir();
        const flags = ["--skip-command", range, "--format", format, "-o", join(dir, "appendonly.aof")];
        expect(ebbdb(["replay", mistaken.dir, ...flags]).code).toBe(0);
        const restored = await startRedis({ dir, appendonly: "yes" }, server);
        expect(await readContents(restored), `${mistake}, as ${format}`).toEqual(expected);
        await restored.stop();
      }
    }
  });
}
