import { parentPort, workerData } from "node:worker_threads";
import { open } from "ebbdb";

const cache = await open(workerData);
cache.set("thread", "worker");
await cache.flush();
parentPort.once("message", async (shouldClose) => {
  if (shouldClose) await cache.close();
  process.exit();
});
parentPort.postMessage("ready");
