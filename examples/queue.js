/** A BullMQ queue with no Redis, whose jobs survive `kill -9`. Run it with `node examples/queue.js`. */
import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Queue, Worker } from "bullmq";
import { open } from "ebbdb";

const NAMES = ["ada", "grace", "edsger"];

/** @param {string} dir */
async function openQueue(dir) {
  // BullMQ asks for this policy by name, though the default never evicts its keys either.
  const cache = await open({ dir, maxmemoryPolicy: "noeviction" });
  const { port } = await cache.listen({ port: 0 });
  const connection = { host: "127.0.0.1", port };
  return { cache, connection, queue: new Queue("mail", { connection }) };
}

if (process.argv[2] === "--add-and-crash") {
  const { queue } = await openQueue(process.argv[3]);
  for (const to of NAMES) await queue.add("welcome", { to });
  process.kill(process.pid, "SIGKILL");
} else {
  const dir = mkdtempSync(join(tmpdir(), "ebbdb-queue-"));
  const [, signal] = await once(fork(fileURLToPath(import.meta.url), ["--add-and-crash", dir]), "exit");
  const { cache, connection, queue } = await openQueue(dir);
  console.log(`the first process ended by ${signal}, and left ${await queue.getWaitingCount()} jobs`);

  const worker = new Worker("mail", async (job) => console.log(`mailing ${job.data.to}`), { connection });
  await new Promise((resolve) => worker.once("drained", () => resolve(undefined)));

  await worker.close();
  await queue.close();
  await cache.close();
  rmSync(dir, { recursive: true });
}
