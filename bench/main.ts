/** `npm run bench [-- --rounds N] [--write] [SUITE...]` */
import { execFileSync, execSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { program } from "commander";
import { buildSync } from "esbuild";
import { describeMachine, writePage } from "./page.js";
import { formatHeadlines, formatTable, Samples, type SuiteResults } from "./results.js";
import type { Suite } from "./suite.js";

const WORKER = "bench/out/worker.js";
/** Not the system's temporary folder, which may be memory and make an fsync free. */
const DATA_DIR = resolve("bench/out/data");
const ENTRIES = {
  ebbdb: pathToFileURL("dist/esm/entries/index.js").href,
  "ebbdb/next": pathToFileURL("dist/esm/entries/next.js").href,
};
const STEP_TIMEOUT_MS = 300_000;
const PEERS_BUILT_MARK = "bench/node_modules/.built";

/** The folder alone proves nothing: CI installs the peers for their types, and does not build their native code. */
function installPeers(): void {
  if (existsSync(PEERS_BUILT_MARK)) return;
  execSync("npm ci", { cwd: "bench", stdio: "inherit" });
  writeFileSync(PEERS_BUILT_MARK, "");
}

/** Workers are plain JavaScript, so that no TypeScript loader sits in the heap being measured. */
function buildWorker(): void {
  buildSync({
    entryPoints: ["bench/worker.ts", "bench/short-script.ts", "bench/trials/*-child.ts"],
    outdir: "bench/out",
    outbase: "bench",
    logOverride: { "empty-glob": "silent" },
    bundle: true,
    format: "esm",
    platform: "node",
    packages: "external",
    tsconfigRaw: {},
    alias: ENTRIES,
    external: Object.values(ENTRIES),
  });
}

function askWorker<Answer>(...args: string[]): Answer {
  const options = { encoding: "utf8", timeout: STEP_TIMEOUT_MS } as const;
  return JSON.parse(execFileSync(process.execPath, ["--expose-gc", WORKER, ...args], options));
}

const removeData = (): void => rmSync(DATA_DIR, { recursive: true, force: true });

/** A step that fails leaves its rows without a figure, and the run goes on. */
function runStep(suite: Suite, stepNumber: number, samples: Samples): void {
  const { contender } = suite.steps[stepNumber];
  mkdirSync(DATA_DIR, { recursive: true });
  try {
    samples.add(contender, askWorker(suite.name, String(stepNumber), DATA_DIR));
  } catch (error) {
    console.error(`${contender} failed in ${suite.name}: ${String(error).split("\n", 1)[0]}`);
    process.exitCode = 1;
  }
}

function runSuite(suite: Suite, roundCount: number): SuiteResults {
  const startMs = performance.now();
  const samples = new Samples();
  const stepCount = suite.steps.length;
  for (let round = 0; round < (suite.runsOnce ? 1 : roundCount); round++) {
    for (let i = 0; i < stepCount; i++) {
      if (i === 0 || !suite.sharesFolder) removeData();
      runStep(suite, suite.sharesFolder ? i : (i + round) % stepCount, samples);
    }
  }
  removeData();
  const results = suite.rows.map((row) => samples.resultOf(row));
  const seconds = Math.round((performance.now() - startMs) / 1000);
  console.log(`${suite.title} (${suite.name}, ${seconds} s)\n\n${formatTable(results, { withTargets: true })}\n`);
  return { suite, results };
}

installPeers();
buildWorker();
const suites = askWorker<Suite[]>();
const names = suites.map(({ name }) => name);
program
  .addArgument(program.createArgument("[suites...]", "the suites to run; default all but huge").choices(names))
  .option("--rounds <count>", "how many times each contender runs", "3")
  .option("--write", "put the figures of these suites into docs/benchmarks.md")
  .parse();
const roundCount = Number(program.opts().rounds);
if (!Number.isInteger(roundCount) || roundCount < 1) program.error("error: --rounds takes a whole number from 1");
const chosen = suites.filter(({ name, isOptional }) =>
  program.args.length === 0 ? !isOptional : program.args.includes(name),
);

console.log(`${describeMachine(roundCount)}\n`);
const outcomes = chosen.map((suite) => runSuite(suite, roundCount));
console.log(formatHeadlines(outcomes.flatMap(({ results }) => results)));
if (program.opts().write) writePage(suites, outcomes, roundCount);
