/** Runs a framework's server on loopback. */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { plainEnvironment } from "./shell.js";
import { projectRoot } from "./workspace.js";

export const HOST = "127.0.0.1";
const PATIENCE_MS = 300_000;

type Get = (path: string) => Promise<string>;
type Work<Value> = (get: Get, url: string) => Promise<Value>;

async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST);
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

export async function until(condition: () => Promise<boolean>): Promise<void> {
  for (const deadlineMs = Date.now() + PATIENCE_MS; !(await condition()); await sleep(200)) {
    assert.ok(Date.now() < deadlineMs, "the server kept us waiting");
  }
}

/** Runs `work` against a server, and then kills that with its workers. */
export async function withServer<Value>(cwd: string, args: string[], work: Work<Value>): Promise<Value> {
  const port = await freePort();
  const env = { ...plainEnvironment(), PORT: String(port), HOSTNAME: HOST, HOST };
  const server = spawn(process.execPath, args, { cwd, env, detached: true });
  const closed = once(server, "close");
  let output = "";
  for (const stream of [server.stdout, server.stderr]) stream.on("data", (text) => (output += text));
  try {
    await until(async () => /Ready|Listening/.test(output) || server.exitCode !== null);
    const url = `http://${HOST}:${port}`;
    return await work(async (path) => (await fetch(url + path)).text(), url);
  } catch (error) {
    throw new Error(`${String(error).slice(0, 3000)}\n${output}`);
  } finally {
    if (server.pid !== undefined && server.exitCode === null) process.kill(-server.pid, "SIGKILL");
    await closed;
  }
}

export function writeFiles(dir: string, files: Readonly<Record<string, string>>): void {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), text);
  }
}

/** The block of a page of the manual that begins with a comment naming `file`. */
export function documented(file: string, page = "integrations.md"): string {
  const blocks = readFileSync(join(projectRoot, "docs", page), "utf8").split(/^```\w*\n/m);
  return blocks.find((block) => block.startsWith(`// ${file}\n`)) ?? assert.fail(`the manual has no ${file}`);
}
