import { parentPort, workerData } from "node:worker_threads";
import { open } from "ebbdb";

const cache = await open(workerData);
cache.set("thread", "worker");
await cache.flush();
parentPort.on("message", () => cache.close().then(() => parentPort.close()));
parentPort.postMessage("ready");
