/** The little of a test runner that every runtime can run. Results go to results.json. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { open } from "ebbdb";

const TIMEOUT_MS = 180_000;

/** `self` starts this runtime, and `node` starts Node on the same system. */
export const plan = JSON.parse(process.argv[2]);

const results = [];
const children = [];

export const newDir = () => join(mkdtempSync(resolve("data-")), "données 数据");

export async function withCache(options, work) {
  const cache = await open(options);
  try {
    return await work(cache);
  } finally {
    await cache.close();
  }
}

export const valuesIn = (options, ...keys) => withCache(options, (cache) => keys.map((key) => cache.get(key)));

export function start([program, ...args]) {
  const child = spawn(program, args);
  let errors = "";
  child.stderr.on("data", (text) => (errors += text));
  child.stdin.on("error", () => {});
  children.push(child);
  return { child, ended: once(child, "close").then(([code]) => ({ code, errors })) };
}

/** Starts puppet.mjs, and waits until it listens. */
export async function puppet(command = plan.self, packageName = "ebbdb") {
  const { child, ended } = start([...command, "puppet.mjs", packageName]);
  const replies = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const send = (...request) => child.stdin.write(`${JSON.stringify(request)}\n`);
  async function call(...request) {
    send(...request);
    const { done, value: line } = await replies.next();
    if (done) throw new Error(`the process ended during ${request[0]}: ${JSON.stringify(await ended)}`);
    const { value, error } = JSON.parse(line);
    if (error) throw Object.assign(new Error(error.message), error);
    return value;
  }
  const endAfter = (action) => () => {
    action();
    return ended;
  };
  const kill = endAfter(() => child.kill("SIGKILL"));
  return { pid: await call("pid"), call, send, ended, kill, letEnd: endAfter(() => child.stdin.end()) };
}

export async function check(name, work) {
  if (!name.includes(plan.only)) return;
  let timer;
  const timeout = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error("it did not end")), TIMEOUT_MS);
  });
  try {
    await Promise.race([work(), timeout]);
    results.push({ name });
  } catch (error) {
    results.push({ name, failure: String(error.stack ?? error) });
  }
  clearTimeout(timer);
  for (const child of children.splice(0)) child.kill("SIGKILL");
}

export function finish() {
  const { bun, deno, node } = process.versions;
  console.log(bun ? `Bun ${bun}` : deno ? `Deno ${deno}` : `Node ${node}`, "on", process.platform, process.arch);
  writeFileSync("results.json", JSON.stringify(results));
  process.exit(0);
}
