/** redis-benchmark against each server, with its 50 clients. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { PEER_SERVERS, programOf, REDIS, type ServerName, withServer } from "../servers.js";
import { type Suite, step } from "../suite.js";
import { type Figures, MILLION } from "../workload.js";

async function requestsPerSecond(port: number, test: string, pipelined: number, count: number): Promise<number> {
  const flags = { h: "127.0.0.1", p: port, t: test, P: pipelined, n: count, r: MILLION, d: 64 };
  const args = Object.entries(flags).flatMap(([flag, value]) => [`-${flag}`, String(value)]);
  const { stdout } = await promisify(execFile)(programOf(REDIS, "redis-benchmark"), [...args, "--csv"]);
  return Number(/^"[GS]ET","([\d.]+)"/m.exec(stdout)?.[1]);
}

function redisBenchmark(dir: string, name: ServerName): Promise<Figures> {
  return withServer(name, { dir }, async ({ port }) => ({
    pipelinedSet: await requestsPerSecond(port, "set", 16, 500_000),
    pipelinedGet: await requestsPerSecond(port, "get", 16, 500_000),
    set: await requestsPerSecond(port, "set", 1, 50_000),
    get: await requestsPerSecond(port, "get", 1, 50_000),
  }));
}

const TESTS = { set: "SET", get: "GET", pipelinedSet: "SET -P 16", pipelinedGet: "GET -P 16" };

export const serverSuite: Suite = {
  name: "server",
  title: "`ebbdb serve` under redis-benchmark",
  steps: (["ebbdb", ...PEER_SERVERS] as const).map((name) => step(name, (dir) => redisBenchmark(dir, name))),
  rows: Object.entries(TESTS).map(([figure, test]) => ({
    label: `${test}, requests/s`,
    figure,
    peer: PEER_SERVERS,
    target: 0.6,
  })),
};
