/** A short script, from the start of its process to the end: import, open a folder, write, read and close. */
import { execFileSync } from "node:child_process";
import { against, type Suite, step } from "../suite.js";
import { type Figures, secondsOf } from "../workload.js";
import { DISK_STORES } from "./strings.js";

const RUNS = 5;

async function runScript(...args: string[]): Promise<Figures> {
  const times: number[] = [];
  for (let run = 0; run < RUNS; run++) {
    times.push(await secondsOf(() => execFileSync(process.execPath, ["bench/out/short-script.js", ...args])));
  }
  return { scriptMs: times.sort((a, b) => a - b)[RUNS >> 1] * 1000 };
}

const ROW = { label: "A short script, ms", figure: "scriptMs", lessIsBetter: true };

export const startSuite: Suite = {
  name: "start",
  title: "Start-up",
  steps: [
    ...["ebbdb", "lru-cache", ...DISK_STORES].map((name) => step(name, (dir) => runScript(name, dir))),
    step("Node alone", () => runScript()),
  ],
  rows: [
    { ...ROW, peer: "lmdb", target: 0.9, headline: "A whole short script" },
    ...against(["classic-level", "better-sqlite3", "lru-cache", "Node alone"], ROW),
  ],
};
