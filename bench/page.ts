/** Writes a run's figures between the marks in docs/benchmarks.md, and draws its chart. */
import { readFileSync, writeFileSync } from "node:fs";
import { cpus, type } from "node:os";
import { drawChart } from "./chart.js";
import { formatHeadlines, formatTable, type SuiteResults } from "./results.js";
import type { Suite } from "./suite.js";

const PAGE = "docs/benchmarks.md";
const CHART = "docs/benchmarks.svg";

const readJson = (path: string) => JSON.parse(readFileSync(path, "utf8"));

export function describeMachine(roundCount: number): string {
  const peers = Object.keys(readJson("bench/package.json").dependencies).map(
    (name) => `${name} ${readJson(`bench/node_modules/${name}/package.json`).version}`,
  );
  const machine = `${type()} with ${cpus().length} cores of ${cpus()[0]?.model} and Node ${process.versions.node}`;
  return `Medians of ${roundCount} rounds, on ${machine}.\nThe libraries are ${peers.join(", ")}.`;
}

const sectionNamed = (name: string): RegExp => new RegExp(`<!-- ${name} -->\n([^]*?)<!-- /${name} -->`);
const section = (name: string, text: string): string => `<!-- ${name} -->\n${text}<!-- /${name} -->`;
const withSection = (page: string, name: string, text: string): string =>
  page.replace(sectionNamed(name), () => section(name, `\n${text}\n\n`));

/** A suite that was not run keeps its table. The summary and the chart take a run of every suite that they draw on. */
export function writePage(suites: readonly Suite[], outcomes: readonly SuiteResults[], roundCount: number): void {
  const old = readFileSync(PAGE, "utf8");
  const resultsOf = (suite: Suite) => outcomes.find((outcome) => outcome.suite === suite)?.results;
  const tables = suites.flatMap((suite) => {
    const results = resultsOf(suite);
    if (results === undefined) return sectionNamed(suite.name).exec(old)?.[0] ?? [];
    return section(suite.name, `\n### ${suite.title}\n\n${formatTable(results)}\n\n`);
  });
  let page = withSection(old, "tables", tables.join("\n"));
  if (suites.every((suite) => resultsOf(suite) !== undefined || suite.rows.every((row) => !row.headline))) {
    const results = outcomes.flatMap((outcome) => outcome.results);
    const chart = "![The ratios of the table below, as bars](benchmarks.svg)";
    page = withSection(page, "summary", [chart, formatHeadlines(results), describeMachine(roundCount)].join("\n\n"));
    writeFileSync(CHART, drawChart(results));
  }
  writeFileSync(PAGE, page);
}
