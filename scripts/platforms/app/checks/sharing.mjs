/** openShared() among processes and threads, in a directory whose path is too long for a Unix socket. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { openShared } from "ebbdb";
import { check, newDir, plan, puppet, valuesIn } from "../harness.mjs";

const CALLS = 300;
const longDir = () => join(newDir(), "é".repeat(60));

async function ownerAndGuest(options, ownerCommand) {
  const [owner, guest] = await Promise.all([puppet(ownerCommand), puppet()]);
  await owner.call("openShared", options);
  await guest.call("openShared", options);
  assert.deepEqual([await owner.call("isOwner"), await guest.call("isOwner")], [true, false]);
  return [owner, guest];
}

for (const appendonly of [true, false]) {
  for (const [ending, end] of [
    ["closes", (owner) => owner.call("close")],
    ["calls process.exit()", (owner) => owner.send("exit")],
    ["ends by itself", (owner) => owner.letEnd()],
  ]) {
    await check(
      `openShared: no call fails or runs twice as the owner ${ending}, appendonly ${appendonly}`,
      async () => {
        const [owner, guest] = await ownerAndGuest({ dir: longDir(), appendonly });
        for (let count = 1; count <= CALLS; count++) {
          if (count === 20) end(owner);
          assert.equal(await guest.call("incr", "count"), count);
        }
        assert.deepEqual(await owner.letEnd(), { code: 0, errors: "" });
        assert.equal(await guest.call("incr", "count"), CALLS + 1);
        assert.equal(await guest.call("isOwner"), true);
        assert.deepEqual(await guest.letEnd(), { code: 0, errors: "" });
      },
    );
  }
}

await check("openShared: a guest takes over from an owner under Node that is killed", async () => {
  const dir = longDir();
  const [owner, guest] = await ownerAndGuest({ dir }, plan.node);
  const large = "é".repeat(500_000);
  await guest.call("set", "large", large);
  await owner.kill();
  assert.equal(await guest.call("get", "large"), large);
  await guest.call("set", "after", "the kill");
  await guest.kill();
  assert.deepEqual(await valuesIn({ dir }, "after"), ["the kill"]);
});

await check("openShared: a guest that has finished ends by itself", async () => {
  const [owner, guest] = await ownerAndGuest({ dir: longDir() });
  await guest.call("set", "a", "1");
  assert.deepEqual(await guest.letEnd(), { code: 0, errors: "" });
  assert.equal(await owner.call("get", "a"), "1");
});

await check("openShared: the main thread takes over from a worker that is terminated", async () => {
  const dir = longDir();
  const worker = new Worker(new URL("../in-worker.mjs", import.meta.url), { workerData: { dir, isShared: true } });
  await once(worker, "message");
  const cache = await openShared({ dir });
  assert.equal(cache.isOwner, false);
  await worker.terminate();
  assert.deepEqual([await cache.get("thread"), cache.isOwner], ["worker", true]);
  await cache.close();
});
