import { parentPort, workerData } from "node:worker_threads";
import { open, openShared } from "ebbdb";

const { dir, isShared } = workerData;
const cache = await (isShared ? openShared : open)({ dir });
await cache.set("thread", "worker");
await cache.flush();
parentPort.once("message", async (shouldClose) => {
  if (shouldClose) await cache.close();
  process.exit();
});
parentPort.postMessage("ready");
