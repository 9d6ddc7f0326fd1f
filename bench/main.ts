/** `npm run bench [-- --rounds N] [SUITE...]`. A run of every suite also draws the chart in docs/. */
import { execFileSync, execSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { resolve } from "node:path";
import { program } from "commander";
import { buildSync } from "esbuild";
import { drawChart } from "./chart.js";
import { formatTable, type Result, Samples } from "./results.js";
import { type Step, type Suite, suites } from "./suites.js";
import type { Figures } from "./workload.js";

const WORKER = "bench/out/worker.js";
/** Not the system's temporary folder, which may be memory and make an fsync free. */
const DATA_DIR = resolve("bench/out/data");

/** Workers are plain JavaScript, so that no TypeScript loader sits in the heap being measured. */
function buildWorker(): void {
  buildSync({
    entryPoints: ["bench/worker.ts"],
    outdir: "bench/out",
    bundle: true,
    format: "esm",
    platform: "node",
    packages: "external",
    tsconfigRaw: {},
    alias: { ebbdb: "../../dist/esm/index.js" },
    external: ["../../dist/esm/index.js"],
  });
}

function runStep({ trial, args }: Step): Figures {
  mkdirSync(DATA_DIR, { recursive: true });
  const flags = ["--expose-gc", WORKER, JSON.stringify([trial, DATA_DIR, ...args])];
  return JSON.parse(execFileSync(process.execPath, flags, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] }));
}

const removeData = (): void => rmSync(DATA_DIR, { recursive: true, force: true });

function runSuite(suite: Suite, roundCount: number): Result[] {
  const samples = new Samples();
  for (let round = 0; round < (suite.runsOnce ? 1 : roundCount); round++) {
    process.stderr.write(`${suite.name}, round ${round + 1}\n`);
    const first = suite.sharesFolder ? 0 : round % suite.steps.length;
    removeData();
    for (const step of [...suite.steps.slice(first), ...suite.steps.slice(0, first)]) {
      samples.add(step.contender, runStep(step));
      if (!suite.sharesFolder) removeData();
    }
  }
  removeData();
  const results = suite.rows.map((row) => samples.resultOf(row));
  process.stderr.write(`${formatTable(results)}\n\n`);
  return results;
}

const names = suites.map(({ name }) => name);
program
  .addArgument(program.createArgument("[suites...]", "the suites to run; default all").choices(names))
  .option("--rounds <count>", "how many times each contender runs", "3")
  .parse();
const roundCount = Number(program.opts().rounds);
if (!Number.isInteger(roundCount) || roundCount < 1) program.error("error: --rounds takes a whole number from 1");
const chosen = suites.filter(({ name }) => program.args.length === 0 || program.args.includes(name));

if (!existsSync("bench/node_modules")) execSync("npm ci", { cwd: "bench", stdio: "inherit" });
buildWorker();
const results = chosen.flatMap((suite) => runSuite(suite, roundCount));
console.log(`Node ${process.versions.node}, ${cpus().length} cores of ${cpus()[0]?.model}, ${roundCount} rounds\n`);
console.log(formatTable(results));
if (chosen.length === suites.length) writeFileSync("docs/benchmarks.svg", drawChart(results));
