/** Writes a run's figures between the marks in docs/benchmarks.md and README.md. */
import { readFileSync, writeFileSync } from "node:fs";
import { cpus, type } from "node:os";
import { formatHeadlines, formatTable, type SuiteResults } from "./results.js";
import type { Suite } from "./suite.js";

const PAGE = "docs/benchmarks.md";
const README = "README.md";

const readJson = (path: string) => JSON.parse(readFileSync(path, "utf8"));

export function describeMachine(): string {
  const peers = Object.keys(readJson("bench/package.json").dependencies).map(
    (name) => `${name} ${readJson(`bench/node_modules/${name}/package.json`).version}`,
  );
  const machine = `${type()} with ${cpus().length} cores of ${cpus()[0]?.model} and Node ${process.versions.node}`;
  return `Measured on ${machine}.\nThe libraries are ${peers.join(", ")}.`;
}

const sectionNamed = (name: string): RegExp => new RegExp(`<!-- ${name} -->\n([^]*?)<!-- /${name} -->`);
const section = (name: string, text: string): string => `<!-- ${name} -->\n${text}<!-- /${name} -->`;
const withSection = (page: string, name: string, text: string): string =>
  page.replace(sectionNamed(name), () => section(name, `\n${text}\n\n`));

/** The page has the rows with a target or a headline. The terminal gets every row. */
function tableOf({ suite, results, roundCount }: SuiteResults): string {
  const shown = results.filter(({ row }) => row.target !== undefined || row.headline !== undefined);
  if (shown.length === 0) return "";
  const rounds = roundCount === 1 ? "one round" : `${roundCount} rounds`;
  return section(suite.name, `\n### ${suite.title} (\`${suite.name}\`, ${rounds})\n\n${formatTable(shown)}\n\n`);
}

/** A suite that was not run keeps its table. The README takes a run of every suite that has a headline. */
export function writePages(suites: readonly Suite[], runs: readonly SuiteResults[]): void {
  const old = readFileSync(PAGE, "utf8");
  const runOf = (suite: Suite) => runs.find((run) => run.suite === suite);
  const tables = suites.map((suite) => {
    const run = runOf(suite);
    return run === undefined ? sectionNamed(suite.name).exec(old)?.[0] : tableOf(run);
  });
  writeFileSync(
    PAGE,
    withSection(withSection(old, "tables", tables.filter(Boolean).join("\n")), "machine", describeMachine()),
  );
  if (suites.some((suite) => runOf(suite) === undefined && suite.rows.some(({ headline }) => headline))) return;
  const headlines = `Above 1, ebbdb is ahead.\n\n${formatHeadlines(runs.flatMap(({ results }) => results))}`;
  writeFileSync(README, withSection(readFileSync(README, "utf8"), "headlines", headlines));
}
