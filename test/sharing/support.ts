import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";
import { onTestFinished, vi } from "vitest";
import { nodeFileSystem } from "../../src/disk/node-file-system.js";
import { open } from "../../src/entries/index.js";
import { encodeFrame } from "../../src/sharing/frames.js";
import { openShared } from "../../src/sharing/open-shared.js";
import { projectRoot } from "../support/environment.js";

export const PACKAGE_URL = pathToFileURL(join(projectRoot, "dist/esm/entries/index.js")).href;

/** Opens a shared cache that is closed when the current test ends. */
export async function share(dir, options = {}) {
  const cache = await openShared({ dir, ...options });
  onTestFinished(() => cache.close().catch(() => {}));
  return cache;
}

export const bytesOf = (frame) => Buffer.from(encodeFrame(frame), "latin1");

export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 5 });

export const failureOf = (promise) =>
  promise.then(
    (gave) => ({ gave }),
    (error) => error,
  );

export const ownFiles = (dir) =>
  fs.readdirSync(dir).filter((name) => name.startsWith("ebbdb.") && name !== "ebbdb.lock");

/** Leaves the key "a" in the base of a log. */
export async function seed(dir) {
  const cache = await open({ dir });
  cache.set("a", "1");
  await cache.rewrite();
  await cache.close();
}

/** Spoils the base, and gives the function that mends it. */
export function damage(dir) {
  const folder = join(dir, "appendonlydir");
  const path = join(
    folder,
    fs.readdirSync(folder).find((name) => name.endsWith(".rdb")),
  );
  const sound = fs.readFileSync(path);
  fs.writeFileSync(path, Buffer.from(sound).fill(0xee, sound.length - 12));
  return () => fs.writeFileSync(path, sound);
}

/** A real disk whose reads wait until `open` is called, which makes a load as long as a test likes. */
export function gatedDisk() {
  const disk = { reads: 0 };
  const gate = new Promise((resolve) => (disk.open = resolve));
  disk.fileSystem = {
    ...nodeFileSystem,
    openForRead(path) {
      const file = nodeFileSystem.openForRead(path);
      const read = (...args) => {
        disk.reads++;
        return gate.then(() => file.read(...args));
      };
      return { ...file, read };
    },
  };
  return disk;
}

/**
 * Starts a process that opens `cache` from the built package and runs `script`, in which `say(value)` answers `next()`
 * and `await heard()` waits for `tell()`. Resolves once the cache is open.
 */
export async function startProcess(options, script = "await heard();", spawnOptions = {}) {
  const source = `import { writeSync } from "node:fs";
    import { openShared } from ${JSON.stringify(PACKAGE_URL)};
    const say = (value) => writeSync(1, JSON.stringify(value ?? null) + "\\n");
    const heard = () => new Promise((done) => process.stdin.ref().once("data", () => done(void process.stdin.unref())));
    const freeze = () => process.kill(process.pid, "SIGSTOP");
    const cache = await openShared(${JSON.stringify(options)});
    say();
    ${script}`;
  const child = spawn(process.execPath, ["--input-type=module", "--eval", source], {
    stdio: ["pipe", "pipe", "inherit"],
    ...spawnOptions,
  });
  const exited = once(child, "exit").then(([code, signal]) => signal ?? code);
  const kill = () => {
    child.kill("SIGKILL");
    return exited;
  };
  onTestFinished(kill);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const next = async () => JSON.parse((await lines.next()).value);
  await next();
  return {
    pid: child.pid,
    exited,
    kill,
    next,
    tell: () => child.stdin.write("\n"),
    signal: (name) => child.kill(name),
  };
}
