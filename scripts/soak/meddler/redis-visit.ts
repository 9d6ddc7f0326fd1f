/** A real Redis runs on the directory, writes, and stops. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { connect } from "node:net";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import type { Scene } from "./scene.js";

export interface Visit {
  readonly appendonly: boolean;
  readonly savesDump: boolean;
  readonly rewrites: boolean;
}

/** Returns the keys that it wrote and kept, or undefined if it would not start there. */
export async function visitByRedis(
  scene: Scene,
  { appendonly, savesDump, rewrites }: Visit,
): Promise<string[] | undefined> {
  const socketPath = scene.newPath();
  fs.mkdirSync(scene.dir, { recursive: true });
  const settings = {
    ...scene.names,
    dir: scene.dir,
    port: 0,
    unixsocket: socketPath,
    hz: 500,
    save: "",
    rdbcompression: "no",
    appendonly: appendonly ? "yes" : "no",
    "aof-timestamp-enabled": scene.chance(0.5) ? "yes" : "no",
    "aof-use-rdb-preamble": scene.chance(0.7) ? "yes" : "no",
  };
  const flags = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const server = spawn("redis-server", flags, { stdio: ["ignore", "pipe", "ignore"] });
  const ended = once(server, "close");
  try {
    const isReady = new Promise((resolve) =>
      server.stdout.on("data", (text) => /ready to accept/i.test(text) && resolve(true)),
    );
    if (!(await Promise.race([isReady, ended.then(() => false)]))) return undefined;
    const socket = connect(socketPath).on("error", () => {});
    const lines = createInterface({ input: socket })
      .on("error", () => {})
      [Symbol.asyncIterator]();
    const call = async (command: string): Promise<string> => {
      socket.write(`${command}\r\n`);
      return (await lines.next()).value;
    };
    const keys = Array.from({ length: scene.below(3) }, () => scene.newKey());
    for (const key of keys) await call(`SET ${key} v`);
    if (rewrites) await call("BGREWRITEAOF");
    const isRewriting = `EVAL "return redis.call('INFO','persistence'):find('aof_rewrite_in_progress:1') and 1 or 0" 0`;
    while (rewrites && (await call(isRewriting)) === ":1") await sleep(2);
    const isSaved = savesDump && (await call("SAVE")) === "+OK";
    socket.write("SHUTDOWN NOSAVE\r\n");
    await ended;
    return appendonly || isSaved ? keys : [];
  } finally {
    server.kill("SIGKILL");
  }
}
