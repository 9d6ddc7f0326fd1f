import { spawn } from "node:child_process";
import { once } from "node:events";
import { Agent, get } from "node:http";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { projectRoot, tempDir } from "../support/environment.js";

async function startExample(env = {}) {
  const args = ["examples/cluster/main.js", tempDir(), "0"];
  const options = { cwd: projectRoot, env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "inherit"] };
  const primary = spawn(process.execPath, args, options);
  // The workers end with the primary, and hold its output open until then.
  onTestFinished(() => Promise.all([once(primary, "close"), primary.kill("SIGKILL")]));
  const lines = createInterface({ input: primary.stdout })[Symbol.asyncIterator]();
  const nextWorker = async () => {
    const [, pid, url] = /worker (\d+) serves (\S+)/.exec((await lines.next()).value);
    return { pid: Number(pid), url };
  };
  const workers = [await nextWorker(), await nextWorker(), await nextWorker()];
  return { url: workers[0].url, workers, nextWorker };
}

test.skipIf(process.platform === "win32")(
  "a rolling restart of the cluster example under load fails no request",
  async () => {
    const { url, workers, nextWorker } = await startExample({ REQUESTS_PER_WINDOW: "1000000000" });
    const owners = new Set();
    let isRestarting = true;
    async function browse(_, client) {
      const agent = new Agent({ keepAlive: client % 2 === 0 });
      let cookie = "";
      for (let visits = 1; isRestarting; visits++) {
        const [response] = await once(get(url, { agent, headers: { cookie } }), "response");
        cookie = response.headers["set-cookie"]?.[0].split(";")[0] ?? cookie;
        expect(response.statusCode).toBe(200);
        const body = JSON.parse(await text(response));
        expect(body.visits).toBe(visits);
        if (body.isOwner) owners.add(body.pid);
      }
      agent.destroy();
    }
    async function restartAllTwice() {
      for (let i = 0; i < 6; i++) {
        process.kill(workers[i].pid, "SIGTERM");
        workers.push(await nextWorker());
      }
      isRestarting = false;
    }
    await Promise.all([...Array.from({ length: 12 }, browse), restartAllTwice()]);
    expect(owners.size).toBeGreaterThan(2);
  },
);

test("the cluster example keeps its sessions and its rate limit while workers are killed and restarted", async () => {
  const { url, nextWorker } = await startExample();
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
