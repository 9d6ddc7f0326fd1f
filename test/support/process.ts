import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { onTestFinished } from "vitest";
import { projectRoot } from "./environment.js";

/** Starts a process that opens `cache` from the built package and then runs `script`. It is killed when the test ends. */
export function spawnWithCache(options, script) {
  const source = `import { open } from ${JSON.stringify(pathToFileURL(join(projectRoot, "dist/esm/entries/index.js")))};
    const cache = await open(${JSON.stringify(options)});
    ${script}`;
  const child = spawn(process.execPath, ["--input-type=module", "--eval", source], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  return child;
}

/** Like `spawnWithCache`, and waits for the process to end. */
export async function runWithCache(options, script) {
  const [code, signal] = await once(spawnWithCache(options, script), "close");
  return { code, signal };
}
