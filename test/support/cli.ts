import { spawn, spawnSync } from "node:child_process";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { projectRoot } from "./environment.js";

export const cliPath = join(projectRoot, "dist/esm/cli/main.js");

/** Runs the built command to its end. `options` are spawnSync's: `input`, `cwd`, `env`. */
export function ebbdb(args, options = {}) {
  const result = spawnSync(process.execPath, [cliPath, ...args.map(String)], { maxBuffer: 2 ** 28, ...options });
  return { code: result.status, out: result.stdout.toString(), err: result.stderr.toString(), bytes: result.stdout };
}

/** Starts the built command, and stops it when the current test ends. `out` and `err` grow as it prints. */
export function startEbbdb(args, options = {}) {
  const child = spawn(process.execPath, [cliPath, ...args.map(String)], options);
  const ended = new Promise((resolve) => child.on("close", (code, signal) => resolve(code ?? signal)));
  const running = { child, out: "", err: "", ended };
  child.stdout?.setEncoding("utf8").on("data", (text) => (running.out += text));
  child.stderr?.setEncoding("utf8").on("data", (text) => (running.err += text));
  onTestFinished(() => void child.kill("SIGKILL"));
  return running;
}
