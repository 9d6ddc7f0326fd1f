/** Real processes on the real disk, killed with SIGKILL at random moments. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { open } from "../../src/entries/index.js";
import { PROGRESS_KEY, timeOfUnit, unitNumbered } from "./kill-plan.js";
import { applyToModel, type Contents, contentsOf, looksTheSame } from "./model.js";

const nearby = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

/** One bundled file starts several times faster than TypeScript does. Returns its path. */
export async function buildWriter(scratchDir: string): Promise<string> {
  const outfile = join(scratchDir, "writer.cjs");
  await build({
    entryPoints: [nearby("kill-writer.ts")],
    outfile,
    bundle: true,
    platform: "node",
    packages: "external",
    logLevel: "error",
  });
  return outfile;
}

/** Returns the number of the last write that the writer acknowledged, or 0. */
async function killOnce(writer: string, args: string[], afterMs: number, isAfterFirstWrite: boolean): Promise<number> {
  const child = spawn(process.execPath, [writer, ...args], {
    env: { ...process.env, NODE_PATH: nearby("../../node_modules") },
    stdio: ["ignore", "pipe", "pipe"],
  });
  let [output, errors] = ["", ""];
  let timer: NodeJS.Timeout | undefined;
  child.stderr.on("data", (text) => (errors += text));
  child.stdout.on("data", (text) => {
    output += text;
    if (!isAfterFirstWrite || output !== "0\n") timer ??= setTimeout(() => child.kill("SIGKILL"), afterMs);
  });
  const [, signal] = await once(child, "close");
  clearTimeout(timer);
  if (signal !== "SIGKILL") throw new Error(`the writer ended by itself:\n${errors}`);
  return Number(output.split("\n").at(-2));
}

/** Kills `count` writers, one after another, on the same new directory. Returns how many writes came through. */
export async function killWriters(writer: string, dir: string, seed: number, count: number): Promise<number> {
  const random = seededRandom(seed);
  let model: Contents = new Map();
  let modelled = 0;
  let acknowledged = 0;
  for (let kill = 1; kill <= count; kill++) {
    const args = [dir, String(seed), ["always", "everysec", "no"][kill % 3]];
    // Some die while they open the directory, and the others while they write.
    const isWriting = kill % 4 !== 1;
    const last = await killOnce(writer, args, randomBelow(random, isWriting ? 120 : 30), isWriting);
    acknowledged = Math.max(acknowledged, last);
    if (kill % 4 === 0 && kill < count) continue; // The next writer meets the directory as this one left it.

    let nowMs = 0;
    const cache = await open({ dir, now: () => nowMs, activeExpireMode: "off" });
    try {
      const progress = Number(cache.get(PROGRESS_KEY) ?? 0);
      if (progress < acknowledged) throw new Error(`kill ${kill} lost writes ${progress + 1} to ${acknowledged}`);
      while (modelled < progress) model = applyToModel(model, unitNumbered(seed, ++modelled), timeOfUnit(modelled));
      nowMs = timeOfUnit(progress + 1);
      if (!looksTheSame(contentsOf(cache), model, nowMs)) throw new Error(`kill ${kill} left wrong contents`);
      acknowledged = progress;
    } finally {
      await cache.close();
    }
  }
  return modelled;
}
