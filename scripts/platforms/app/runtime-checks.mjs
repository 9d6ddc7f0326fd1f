/** What must hold on every runtime, against the installed package. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { closeSync, openSync, readdirSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { open } from "ebbdb";
import { readAof } from "ebbdb/aof";
import { readRdb } from "ebbdb/rdb";
import { check, finish, newDir, plan, puppet, start } from "./harness.mjs";

async function withCache(options, work) {
  const cache = await open(options);
  try {
    return await work(cache);
  } finally {
    await cache.close();
  }
}

const valuesIn = (options, ...keys) => withCache(options, (cache) => keys.map((key) => cache.get(key)));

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

await check("write, kill, reopen, rewrite, save, and read the files", async () => {
  const dir = newDir();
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
  });
  assert.deepEqual(await valuesIn({ dir }, "large", "key:19999", "after"), [large, "19999", "the rewrite"]);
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

await check("the lock names its holder, and dies with it though its child lives", async () => {
  const dir = newDir();
  const holder = await puppet();
  await holder.call("open", { dir });
  const childPid = await holder.call("startChild", [...plan.self, "idle.mjs"]);
  try {
    await assert.rejects(open({ dir }), { code: "LOCKED", message: new RegExp(`pid ${holder.pid}\\b`) });
    await holder.kill();
    await withCache({ dir }, () => assert.rejects(open({ dir }), { code: "LOCKED", message: /this very process/ }));
  } finally {
    process.kill(childPid);
  }
});

await check("of four first opens at once, one wins and three get LOCKED", async () => {
  const racers = await Promise.all([puppet(), puppet(), puppet(), puppet()]);
  for (let round = 0; round < 10; round++) {
    const dir = join(newDir(), "a", "b");
    const outcomeOf = (racer) =>
      racer.call("open", { dir }).catch(({ code, message }) => (code === "LOCKED" ? code : message));
    const outcomes = await Promise.all(racers.map(outcomeOf));
    assert.deepEqual(outcomes.toSorted(), ["LOCKED", "LOCKED", "LOCKED", undefined]);
    await racers[outcomes.indexOf(undefined)].call("close");
  }
});

if (plan.firstReleaseLocks) {
  await check("this and release 0.1.0 under Node exclude each other, both ways", async () => {
    const dir = newDir();
    const released = await puppet(plan.node, "ebbdb-0.1.0");
    await withCache({ dir }, () => assert.rejects(released.call("open", { dir }), { code: "LOCKED" }));
    await released.call("open", { dir });
    await released.call("set", "from", "0.1.0");
    await assert.rejects(open({ dir }), { code: "LOCKED" });
    await released.call("close");
    assert.deepEqual(await valuesIn({ dir }, "from"), ["0.1.0"]);
  });
}

if (process.versions.deno) {
  await check("the whole-file lock, which Deno takes on macOS and Windows, excludes and dies", async () => {
    const dir = newDir();
    const [first, second] = await Promise.all([puppet(), puppet()]);
    for (const each of [first, second]) await each.call("pretendToBe", "darwin");
    await first.call("open", { dir });
    await assert.rejects(second.call("open", { dir }), { code: "LOCKED" });
    await first.call("close");
    await second.call("open", { dir });
    await second.kill();
    await first.call("open", { dir });
  });

  await check("without --allow-ffi, open() says to add it", async () => {
    const allowed = ["--allow-read", "--allow-write", "--allow-env", "--allow-sys"];
    const limited = await puppet([plan.self[0], "run", ...allowed]);
    await limited.call("open", {});
    await assert.rejects(limited.call("open", { dir: newDir() }), { code: "MISSING_ADDON", message: /--allow-ffi/ });
    await (await puppet([plan.self[0], "run", ...allowed, "--allow-ffi"])).call("open", { dir: newDir() });
  });
}

for (const [ending, end] of [
  ["closes it", (worker) => worker.postMessage(true)],
  ["exits", (worker) => worker.postMessage(false)],
  ["is terminated", (worker) => worker.terminate()],
]) {
  await check(`a worker thread holds the lock until it ${ending}`, async () => {
    const dir = newDir();
    const worker = new Worker(new URL("in-worker.mjs", import.meta.url), { workerData: { dir } });
    await once(worker, "message");
    await assert.rejects(open({ dir }), { code: "LOCKED" });
    await Promise.all([once(worker, "exit"), end(worker)]);
    assert.deepEqual(await valuesIn({ dir }, "thread"), ["worker"]);
  });
}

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

/** libuv's UV_FS_O_EXLOCK: Windows then lets nobody else open, rename or remove the file, as a backup program may. */
const SHARE_NOTHING = 0x1000_0000;
const READERS = {
  "a reader": 0,
  ...(process.platform === "win32" && { "a reader that shares nothing": SHARE_NOTHING }),
};

/** Opens each file that it can, and returns the function that closes them. */
function holdFiles(dir, flags) {
  const descriptors = readdirSync(dir, { recursive: true }).flatMap((name) => {
    try {
      return /\.(rdb|aof|manifest)$/.test(name) ? openSync(join(dir, name), flags) : [];
    } catch (error) {
      if (error.code === "EBUSY") return []; // The cache has it open.
      throw error;
    }
  });
  assert.notDeepEqual(descriptors, []);
  return () => descriptors.forEach((fd) => void closeSync(fd));
}

for (const [reader, flags] of Object.entries(READERS)) {
  for (const appendonly of [true, false]) {
    await check(`${reader} costs no write in a save, a rewrite or close(), appendonly ${appendonly}`, async () => {
      const options = { dir: newDir(), appendonly };
      const cache = await open(options);
      cache.set("a", "1");
      await cache.save();
      const letGo = holdFiles(options.dir, flags);
      const mayBeRefused = (error) => assert.deepEqual([process.platform, error.code], ["win32", "DISK_FAILED"]);
      cache.set("b", "2");
      await cache.save().catch(mayBeRefused);
      if (appendonly) await cache.rewrite().catch(mayBeRefused);
      cache.set("c", "3");
      await cache.close();
      if (flags === 0) assert.deepEqual(await valuesIn(options, "a", "b", "c"), ["1", "2", "3"], "while it reads");
      letGo();
      await withCache(options, (later) => later.call("APPEND", "c", "4"));
      assert.deepEqual(await valuesIn(options, "a", "b", "c"), ["1", "2", "34"]);
    });
  }
}

finish();
