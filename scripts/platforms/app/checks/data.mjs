/** The package loads, and keeps and serves its data. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { readAof } from "ebbdb/aof";
import { readRdb } from "ebbdb/rdb";
import { check, newDir, plan, puppet, start, valuesIn, withCache } from "../harness.mjs";

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

await check("every entry point loads", async () => {
  const { exports } = JSON.parse(readFileSync("node_modules/ebbdb/package.json", "utf8"));
  const paths = Object.keys(exports).filter((path) => !/express-session|package\.json/.test(path));
  for (const path of paths) assert.notDeepEqual(Object.keys(await import(`ebbdb${path.slice(1)}`)), [], path);
});

await check("write, kill, reopen, rewrite, save, back up, and read the files", async () => {
  const [dir, backupDir] = [newDir(), newDir()];
  const large = "é".repeat(300_000);
  const writer = await puppet();
  await writer.call("open", { dir });
  await writer.call("set", "large", large);
  await writer.call("call", "ZADD", "scores", 1.5, "ada");
  await writer.call("flush");
  await writer.kill();
  await withCache({ dir }, async (cache) => {
    assert.equal(cache.call("ZSCORE", "scores", "ada"), "1.5");
    for (let i = 0; i < 20_000; i++) cache.set(`key:${i}`, i, { ttlMs: 3_600_000 });
    await cache.rewrite();
    cache.set("after", "the rewrite");
    await cache.save();
    await cache.backup(backupDir);
  });
  for (const each of [dir, backupDir]) {
    assert.deepEqual(await valuesIn({ dir: each }, "large", "key:19999", "after"), [large, "19999", "the rewrite"]);
  }
  assert.equal((await collect(readRdb(join(dir, "dump.rdb")))).length, 20_003);
  assert.equal((await collect(readAof(dir))).at(-1).args.join(" "), "SET after the rewrite");
});

await check("process.exit() and a natural exit lose nothing", async () => {
  const dir = newDir();
  const [exits, ends] = await Promise.all([puppet(), puppet()]);
  await exits.call("open", { dir });
  exits.send("setAndExit", "a", "1");
  assert.deepEqual(await exits.ended, { code: 0, errors: "" });
  await ends.call("open", { dir });
  ends.send("set", "b", "2");
  assert.deepEqual(await ends.letEnd(), { code: 0, errors: "" });
  assert.deepEqual(await valuesIn({ dir }, "a", "b"), ["1", "2"]);
});

await check("compression, and the command line with .lz4", async () => {
  const dir = newDir();
  const value = "compressible ".repeat(10_000);
  await withCache({ dir, compression: true }, (cache) => {
    cache.set("text", value);
    assert.equal(cache.get("text"), value);
    assert.ok(cache.call("MEMORY", "USAGE", "text") < value.length / 10);
  });
  const packed = join(dir, "copy.rdb.lz4");
  for (const args of [
    ["convert", dir, packed],
    ["diff", dir, packed],
    ["check", dir],
    ["inspect", packed],
    ["replay", dir, "-o", join(dir, "replayed.rdb.gz")],
  ]) {
    const { code, errors } = await start([...plan.self, "node_modules/ebbdb/dist/esm/cli/main.js", ...args]).ended;
    assert.equal(code, 0, errors);
  }
});

await check("listen() answers on TCP", () =>
  withCache({}, async (cache) => {
    cache.set("a", "1");
    const socket = connect((await cache.listen({ port: 0 })).port, "127.0.0.1");
    socket.write("GET a\r\n");
    assert.equal(String((await once(socket, "data"))[0]), "$1\r\n1\r\n");
    socket.destroy();
  }),
);

await check("a large cache gives its memory back after deletes, and keeps the rest", () =>
  withCache({}, async (cache) => {
    const value = "v".repeat(2000);
    for (let i = 0; i < 100_000; i++) cache.set(`k${i}`, value);
    const fullBytes = process.memoryUsage().rss;
    for (let i = 0; i < 100_000; i++) if (i % 20 !== 0) cache.del(`k${i}`);
    const freedMb = () => (fullBytes - process.memoryUsage().rss) / 1e6;
    for (let waits = 0; waits < 300 && freedMb() < 120; waits++) await sleep(100);
    assert.ok(freedMb() >= 120, `only ${freedMb()} of 190 MB went back`);
    for (let i = 0; i < 100_000; i += 20) assert.equal(cache.get(`k${i}`), value);
  }),
);
