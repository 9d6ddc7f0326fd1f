/** What docs/install.md promises for a cache that a worker thread owns. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { open } from "../../src/entries/index.js";
import { projectRoot, tempDir } from "../support/environment.js";

const entry = JSON.stringify(join(projectRoot, "dist/cjs/entries/index.js"));
const TELL_AND_STAY = `parentPort.postMessage(""); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`;

/** The worker writes one key a turn before its last, and one in it. Gives the keys that the next open() finds. */
async function keysAfter({ lastTurn, onMessage = "" }) {
  const dir = tempDir();
  const inWorker = `const { parentPort } = require("node:worker_threads");
    require(${entry}).open({ dir: ${JSON.stringify(dir)} }).then(async (cache) => {
      cache.set("earlier", 1);
      await new Promise(setImmediate);
      cache.set("last", 1);
      ${lastTurn}
    });`;
  const main = `const worker = new (require("node:worker_threads").Worker)(${JSON.stringify(inWorker)}, { eval: true });
    worker.on("error", () => {}).on("message", async () => { ${onMessage} });
    // The lock must end with the thread, not only with the process.
    worker.on("exit", async () => (await require(${entry}).open({ dir: ${JSON.stringify(dir)} })).close());`;
  execFileSync(process.execPath, ["-e", main]);
  const cache = await open({ dir });
  const keys = cache.call("KEYS", "*").sort();
  await cache.close();
  return keys;
}

test.each([
  ["ends by itself", ""],
  ["calls process.exit()", "process.exit();"],
  ["throws", 'throw new Error("uncaught");'],
])("a worker that %s loses nothing", async (_, lastTurn) => {
  expect(await keysAfter({ lastTurn })).toEqual(["earlier", "last"]);
});

test.each(["worker.terminate()", "process.exit()"])("%s in the main thread counts as a kill", async (onMessage) => {
  expect(await keysAfter({ lastTurn: TELL_AND_STAY, onMessage })).toContain("earlier");
  expect(await keysAfter({ lastTurn: `await cache.flush(); ${TELL_AND_STAY}`, onMessage })).toEqual([
    "earlier",
    "last",
  ]);
});
