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

async function startClusterNode(settings, server) {
  const busPort = await freePort();
  const node = await startRedis({ "cluster-enabled": "yes", "cluster-port": busPort, ...settings }, server);
  if (settings.requirepass) await node.call("AUTH", settings.requirepass);
  return { ...node, busPort, id: await node.call("CLUSTER", "MYID") };
}

/** Three masters, which have the keys b, c and a in that order, and then `spareCount` nodes without slots. */
export async function startCluster(settings = {}, server = "redis-7.0", spareCount = 0) {
  const nodeCount = SLOT_RANGES.length + spareCount;
  const nodes = await Promise.all(Array.from({ length: nodeCount }, () => startClusterNode(settings, server)));
  for (const [i, node] of nodes.entries()) {
    if (i < SLOT_RANGES.length) await node.call("CLUSTER", "ADDSLOTSRANGE", ...SLOT_RANGES[i]);
    await node.call("CLUSTER", "SET-CONFIG-EPOCH", i + 1);
    for (const other of nodes.slice(0, i)) await node.call("CLUSTER", "MEET", "127.0.0.1", other.port, other.busPort);
  }
  await eventually(async () => {
    for (const node of nodes) {
      const info = await node.call("CLUSTER", "INFO");
      const knowsAll =
        !(await node.call("CLUSTER", "NODES")).includes("handshake") && info.includes(`nodes:${nodeCount}`);
      if (!knowsAll || !/state:ok.*slots_ok:16384/s.test(info)) throw new Error(`the Cluster has not formed:\n${info}`);
    }
  });
  return nodes;
}

/** The steps in which redis-cli moves a slot. */
export function migration(slot, from, to) {
  const steps = {
    async begin() {
      await to.call("CLUSTER", "SETSLOT", slot, "IMPORTING", from.id);
      await from.call("CLUSTER", "SETSLOT", slot, "MIGRATING", to.id);
    },
    move: (key) => from.call("MIGRATE", "127.0.0.1", to.port, key, 0, 60_000),
    async end() {
      for (const key of await from.call("CLUSTER", "GETKEYSINSLOT", slot, 1_000_000)) await steps.move(key);
      for (const node of [to, from]) await node.call("CLUSTER", "SETSLOT", slot, "NODE", to.id);
    },
    run: () => steps.begin().then(steps.end),
  };
  return steps;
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
