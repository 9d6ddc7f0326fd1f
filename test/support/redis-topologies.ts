/** Real Redis deployments on loopback, which stop when the current test ends. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { tempDir } from "./environment.js";
import { freePort, startRedis } from "./redis.js";
import { RespClient } from "./resp-client.js";

export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 20 });

export const urlOf = ({ port }, credentials = "") => `redis://${credentials}127.0.0.1:${port}`;

const SLOT_RANGES = [
  [0, 5460],
  [5461, 10922],
  [10923, 16383],
];

async function startClusterNode(settings) {
  const busPort = await freePort();
  const node = await startRedis({ "cluster-enabled": "yes", "cluster-port": busPort, ...settings });
  if (settings.requirepass) await node.call("AUTH", settings.requirepass);
  return { ...node, busPort };
}

/** Three masters that share the slots. */
export async function startCluster(settings = {}) {
  const nodes = await Promise.all(SLOT_RANGES.map(() => startClusterNode(settings)));
  for (const [i, node] of nodes.entries()) {
    await node.call("CLUSTER", "ADDSLOTSRANGE", ...SLOT_RANGES[i]);
    await node.call("CLUSTER", "SET-CONFIG-EPOCH", i + 1);
    for (const other of nodes.slice(0, i)) await node.call("CLUSTER", "MEET", "127.0.0.1", other.port, other.busPort);
  }
  await eventually(async () => {
    for (const node of nodes) {
      const info = await node.call("CLUSTER", "INFO");
      if (!info.includes("cluster_state:ok")) throw new Error(`the Cluster has not formed:\n${info}`);
    }
  });
  return nodes;
}

/** One sentinel that watches `master` under the name "cache". It needs a file of its own to rewrite. */
export async function startSentinel(master, moreLines = []) {
  const port = await freePort();
  const dir = tempDir();
  const file = join(dir, "sentinel.conf");
  const lines = ["bind 127.0.0.1", `port ${port}`, `dir ${dir}`, `sentinel monitor cache 127.0.0.1 ${master.port} 1`];
  writeFileSync(file, [...lines, ...moreLines, ""].join("\n"));
  const child = spawn("redis-server", [file, "--sentinel"], { stdio: "ignore" });
  const closed = once(child, "close");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await closed;
  });
  const client = await eventually(() => RespClient.connect(port));
  return { port, call: (...args) => client.call(...args) };
}
