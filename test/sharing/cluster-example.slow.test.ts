import { spawn } from "node:child_process";
import { once } from "node:events";
import { get } from "node:http";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { projectRoot, tempDir } from "../support/environment.js";

test("the cluster example keeps its sessions and its rate limit while workers are killed and restarted", async () => {
  const args = ["examples/cluster/main.js", tempDir(), "0"];
  const primary = spawn(process.execPath, args, { cwd: projectRoot, stdio: ["ignore", "pipe", "inherit"] });
  // The workers end with the primary, and hold its output open until then.
  onTestFinished(() => Promise.all([once(primary, "close"), primary.kill("SIGKILL")]));
  const lines = createInterface({ input: primary.stdout })[Symbol.asyncIterator]();
  const nextWorker = async () => /http:\S+/.exec((await lines.next()).value)[0];
  const [url] = [await nextWorker(), await nextWorker(), await nextWorker()];

  let cookie = "";
  async function visit() {
    const [response] = await once(get(url, { agent: false, headers: { cookie } }), "response");
    cookie = response.headers["set-cookie"]?.[0].split(";")[0] ?? cookie;
    return { status: response.statusCode, left: response.headers["ratelimit-remaining"], body: await text(response) };
  }

  const killed = { owners: 0, guests: 0 };
  for (let visits = 1; visits <= 30; visits++) {
    const { status, left, body } = await visit();
    const worker = JSON.parse(body);
    expect([status, Number(left), worker.visits]).toEqual([200, 30 - visits, visits]);
    const role = worker.isOwner ? "owners" : "guests";
    if (killed[role] === 2) continue;
    killed[role]++;
    process.kill(worker.pid, "SIGKILL");
    await nextWorker();
  }
  expect(killed).toEqual({ owners: 2, guests: 2 });
  expect((await visit()).status).toBe(429);
});
