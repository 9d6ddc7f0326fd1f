/** One writer at a time, among processes, threads and releases. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { open } from "ebbdb";
import { check, newDir, plan, puppet, valuesIn, withCache } from "../harness.mjs";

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
    const worker = new Worker(new URL("../in-worker.mjs", import.meta.url), { workerData: { dir } });
    await once(worker, "message");
    await assert.rejects(open({ dir }), { code: "LOCKED" });
    await Promise.all([once(worker, "exit"), end(worker)]);
    assert.deepEqual(await valuesIn({ dir }, "thread"), ["worker"]);
  });
}
