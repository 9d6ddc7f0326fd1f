// An Express application on several cores, with sessions and a rate limit, and no server to run beside it.
// Usage: node examples/cluster/main.js [DIR] [PORT]. Kill any worker, and see that nothing is forgotten.
// Stop one with SIGTERM, as a process manager does, and no request fails either.
import cluster from "node:cluster";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";

const WORKER_COUNT = 3;
const [dir = "./data", port = "3000"] = process.argv.slice(2);

// The primary never opens the cache. One of the workers owns it, and another takes over when that one goes.
cluster.setupPrimary({ exec: fileURLToPath(new URL("worker.js", import.meta.url)), args: [resolve(dir), port] });

for (let i = 0; i < WORKER_COUNT; i++) startWorker();

function startWorker() {
  const worker = cluster.fork();
  worker.once("listening", (address) => {
    console.log(`worker ${worker.process.pid} serves http://127.0.0.1:${address.port}`);
    // Only now, so that a worker that cannot start is not started for ever.
    worker.once("exit", startWorker);
  });
}
