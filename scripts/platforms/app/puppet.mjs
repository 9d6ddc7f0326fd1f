/** A process that does as it is told: each line of its input is a method of its cache, or an action, with arguments. */
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";

const ebbdb = await import(process.argv[2]);
let cache;

const actions = {
  pid: () => process.pid,
  async open(options) {
    cache = await ebbdb.open(options);
  },
  async openShared(options) {
    cache = await ebbdb.openShared(options);
  },
  pretendToBe: (value) => void Object.defineProperty(process, "platform", { value }),
  exit: () => process.exit(0),
  isOwner: () => cache.isOwner,
  setAndExit(key, value) {
    cache.set(key, value);
    process.exit(0);
  },
  startChild: ([program, ...args]) => spawn(program, args, { detached: true, stdio: "ignore" }).pid,
};

for await (const line of createInterface({ input: process.stdin })) {
  const [name, ...args] = JSON.parse(line);
  try {
    console.log(JSON.stringify({ value: await (actions[name] ? actions[name](...args) : cache[name](...args)) }));
  } catch (error) {
    console.log(JSON.stringify({ error: { code: error.code, message: error.message } }));
  }
}
