/** `npm run bench [-- --rounds N] [--minutes N] [--write] [SUITE...]` */
import { execFileSync, execSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { program } from "commander";
import { buildSync } from "esbuild";
import { describeMachine, writePages } from "./page.js";
import { formatHeadlines, formatTable, ratioOf, Samples, type SuiteResults } from "./results.js";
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

/** A suite's figures so far. */
class Run implements SuiteResults {
  roundCount = 0;
  /** Of its last round. */
  seconds = 0;
  private readonly samples = new Samples();

  constructor(readonly suite: Suite) {}

  get results(): SuiteResults["results"] {
    return this.suite.rows.map((row) => this.samples.resultOf(row));
  }

  get hasHeadline(): boolean {
    return this.suite.rows.some(({ headline }) => headline !== undefined);
  }

  get hasUnsteadyHeadline(): boolean {
    return this.results.some((result) => result.row.headline !== undefined && ratioOf(result) === undefined);
  }

  addRound(): void {
    const { suite } = this;
    const startMs = performance.now();
    for (let i = 0; i < suite.steps.length; i++) {
      if (i === 0 || !suite.sharesFolder) removeData();
      runStep(suite, suite.sharesFolder ? i : (i + this.roundCount) % suite.steps.length, this.samples);
    }
    removeData();
    this.seconds = (performance.now() - startMs) / 1000;
    console.error(`${suite.name}, round ${++this.roundCount}: ${Math.round(this.seconds)} s`);
  }
}

/** Suites that are named, or have a headline, get their rounds. The time that is left steadies them, and repeats the others. */
function runAll(runs: readonly Run[], roundCount: number, areNamed: boolean, minutes: number): void {
  const endMs = performance.now() + minutes * 60_000;
  const fits = ({ seconds, suite }: Run): boolean => !suite.runsOnce && performance.now() + seconds * 1000 < endMs;
  const repeatWhile = (wants: (run: Run) => boolean): void => {
    while (runs.some(wants)) for (const run of runs) if (wants(run)) run.addRound();
  };
  repeatWhile((run) => run.roundCount < ((areNamed || run.hasHeadline) && !run.suite.runsOnce ? roundCount : 1));
  repeatWhile((run) => run.hasUnsteadyHeadline && run.roundCount < 3 * roundCount && fits(run));
  repeatWhile((run) => run.roundCount < roundCount && fits(run));
}

installPeers();
buildWorker();
const suites = askWorker<Suite[]>();
const names = suites.map(({ name }) => name);
program
  .addArgument(
    program.createArgument("[suites...]", "the suites to run; default all but the optional ones").choices(names),
  )
  .option("--rounds <count>", "how many times each contender runs", "3")
  .option("--minutes <count>", "start no further round that would end after this", "11.5")
  .option("--write", "put the figures into docs/benchmarks.md, and the headlines into README.md")
  .parse();
const roundCount = Number(program.opts().rounds);
if (!Number.isInteger(roundCount) || roundCount < 1) program.error("error: --rounds takes a whole number from 1");
const chosen = suites.filter(({ name, isOptional }) =>
  program.args.length === 0 ? !isOptional : program.args.includes(name),
);

console.log(`${describeMachine()}\n`);
const runs = chosen.map((suite) => new Run(suite));
runAll(runs, roundCount, program.args.length > 0, Number(program.opts().minutes));
for (const { suite, results } of runs) {
  console.log(`${suite.title} (${suite.name})\n\n${formatTable(results, { withTargets: true })}\n`);
}
console.log(formatHeadlines(runs.flatMap(({ results }) => results)));
if (program.opts().write) writePages(suites, runs);
