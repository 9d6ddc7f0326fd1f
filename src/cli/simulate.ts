/** `ebbdb simulate`: which eviction policy, and how large a cache, for the keys that an application really asks for. */
import { type Command, InvalidArgumentError } from "commander";
import { UsageError } from "../base/errors.js";
import { POLICIES, POLICY_NAMES, type PolicyName } from "../engine/eviction/policies.js";
import { withOutputFile } from "./io/output-file.js";
import { Progress } from "./io/progress.js";
import { print } from "./io/terminal.js";
import { examples, forceOption, jsonOption, listOf, wholeNumber } from "./options.js";
import { chartOf } from "./simulate/chart.js";
import {
  byPolicy,
  nextUsesOf,
  optimalHits,
  percentOf,
  type Result,
  type Simulation,
  simulatedHits,
} from "./simulate/simulation.js";
import { readTrace, type Trace } from "./simulate/trace.js";
import { safeJson } from "./text/safe-text.js";
import { counted, formatTable } from "./text/units.js";

interface SimulateOptions {
  readonly policies?: readonly PolicyName[];
  readonly sizes?: readonly number[];
  readonly column?: string;
  readonly seed: number;
  readonly json?: boolean;
  readonly svg?: string;
  readonly force?: boolean;
}

const DEFAULT_POLICIES = POLICY_NAMES.filter(
  (name) => POLICIES[name].scope === "allkeys" && !POLICIES[name].ignoresReads,
);
const DEFAULT_SIZE_COUNT = 5;

/** A trace has no namespaces. */
const SIMULATED_POLICIES = POLICY_NAMES.filter((name) => POLICIES[name].scope !== "namespaces");

function parsePolicy(text: string): PolicyName {
  const wanted = text.toLowerCase();
  const policy = SIMULATED_POLICIES.find((name) => name === wanted || name === `allkeys-${wanted}`);
  if (policy === undefined) throw new InvalidArgumentError(`The policies are ${SIMULATED_POLICIES.join(", ")}.`);
  return policy;
}

function parseSize(text: string): number {
  if (/^0\d/.test(text)) throw new InvalidArgumentError("A comma separates sizes here: write 1000, not 1,000.");
  return wholeNumber(1)(text);
}

function parseColumn(text: string): string {
  if (/^0*$/.test(text)) throw new InvalidArgumentError("Give a heading, or a number from 1.");
  return text;
}

/** Round numbers, up to half the keys: a cache that holds them all has nothing to decide. */
function defaultSizes({ keyCount }: Trace): number[] {
  const sizes = [1];
  for (let power = 1; power < keyCount; power *= 10) sizes.push(2 * power, 5 * power, 10 * power);
  return sizes.filter((size) => size === 1 || size <= keyCount / 2).slice(-DEFAULT_SIZE_COUNT);
}

function simulate(trace: Trace, { policies = DEFAULT_POLICIES, sizes, seed }: SimulateOptions): Simulation {
  const ascending = (sizes ?? defaultSizes(trace)).toSorted((a, b) => a - b);
  const progress = new Progress("simulating", (policies.length + 1) * ascending.length, (runs) => counted(runs, "run"));
  const nextUses = nextUsesOf(trace);
  const results = [...policies, "optimal" as const].flatMap((policy) =>
    ascending.map((size): Result => {
      const hits = policy === "optimal" ? optimalHits(trace, size, nextUses) : simulatedHits(trace, policy, size, seed);
      progress.advance(1);
      return { policy, size, hits, hitRatio: hits / trace.requests.length };
    }),
  );
  progress.finish();
  return { trace: trace.name, requests: trace.requests.length, keys: trace.keyCount, results };
}

function tableOf(simulation: Simulation): string[] {
  const series = byPolicy(simulation);
  const header = ["Keys held", ...series[0].map(({ size }) => String(size))];
  const rows = series.map((results) => [results[0].policy, ...results.map(percentOf)]);
  return [
    `${simulation.trace}: ${counted(simulation.requests, "request")} for ${counted(simulation.keys, "key")}`,
    "Hit ratio in percent:",
    ...formatTable(`l${"r".repeat(series[0].length)}`, [header, ...rows]),
  ];
}

async function run(path: string, options: SimulateOptions): Promise<void> {
  const { svg, json, force } = options;
  if (svg === "-" && json) throw new UsageError("--json and --svg - cannot both have standard output.");
  const trace = await readTrace(path, options.column);
  // Inside the output's scope, so that a name which cannot be written is refused before the long part.
  const simulation =
    svg === undefined
      ? simulate(trace, options)
      : await withOutputFile(svg, { force, inputPaths: [path] }, async (output) => {
          const drawn = simulate(trace, options);
          output.text(chartOf(drawn));
          return drawn;
        });
  if (svg !== "-") print(...(json ? [safeJson(simulation)] : tableOf(simulation)));
}

export function define(command: Command): void {
  command
    .argument("<TRACE>", "one key a line, CSV, or the output of MONITOR, also as .gz or .lz4; - for standard input")
    .option(
      "--column <NAME>",
      "the keys' heading or number in a table, or `all` for whole lines (default: key)",
      parseColumn,
    )
    .option("--policies <LIST>", "policies, with commas between (default: every allkeys- policy)", listOf(parsePolicy))
    .option("--sizes <LIST>", "keys held, with commas between (default: five, up to half the keys)", listOf(parseSize))
    .option("--seed <N>", "for the policies that sample or hash", wholeNumber(0), 1)
    .addOption(jsonOption())
    .option("--svg <FILE>", "also draw a chart; - for standard output")
    .addOption(forceOption())
    .addHelpText(
      "after",
      examples(
        ["every policy, beside the best that any could do", "simulate keys.txt"],
        ["two of them, as a chart", "simulate keys.txt --policies lru,tinylfu --sizes 1000,5000,20000 --svg hits.svg"],
      ),
    )
    .action(run);
}
