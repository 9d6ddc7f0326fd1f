import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { projectRoot, tempDir } from "../support/environment.js";
import { runProgram } from "../support/server.js";

const PROGRAM = `
  import cluster from "node:cluster";
  import { once } from "node:events";
  import { open } from "${pathToFileURL(join(projectRoot, "dist/esm/entries/index.js"))}";

  if (cluster.isWorker) {
    const cache = await open();
    const listening = cache.listen({ port: Number(process.env.PORT) });
    process.send(await listening.then(({ port }) => port, ({ code }) => code));
  } else {
    const start = async (PORT) => (await once(cluster.fork({ PORT }), "message"))[0];
    const first = await start(0);
    console.log(JSON.stringify([first, await start(0), await start(first)]));
    for (const worker of Object.values(cluster.workers)) worker.process.kill();
  }`;

test("cluster workers, each with a cache of its own, never share a port", async () => {
  const path = join(tempDir(), "main.mjs");
  writeFileSync(path, PROGRAM);
  const [first, second, third] = JSON.parse((await runProgram(process.execPath, [path])).out);
  expect([first, second, third]).toEqual([expect.any(Number), expect.any(Number), "LISTEN_FAILED"]);
  expect(second).not.toBe(first);
});
