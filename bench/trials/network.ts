/** redis-benchmark against each server, with its 50 clients. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { type ServerName, withServer } from "../servers.js";
import { type Figures, MILLION } from "../workload.js";

async function requestsPerSecond(port: number, test: string, pipelined: number, count: number): Promise<number> {
  const flags = { h: "127.0.0.1", p: port, t: test, P: pipelined, n: count, r: MILLION, d: 64 };
  const args = Object.entries(flags).flatMap(([flag, value]) => [`-${flag}`, String(value)]);
  const { stdout } = await promisify(execFile)("redis-benchmark", [...args, "--csv"]);
  return Number(/^"[GS]ET","([\d.]+)"/m.exec(stdout)?.[1]);
}

export function redisBenchmark(dir: string, name: ServerName): Promise<Figures> {
  return withServer(name, { dir }, async ({ port }) => ({
    pipelinedSet: await requestsPerSecond(port, "set", 16, MILLION),
    pipelinedGet: await requestsPerSecond(port, "get", 16, MILLION),
    set: await requestsPerSecond(port, "set", 1, 200_000),
    get: await requestsPerSecond(port, "get", 1, 200_000),
  }));
}
