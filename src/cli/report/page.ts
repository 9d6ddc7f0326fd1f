/** The report: one page that needs no other file. Its policy forbids every request, and every script but its own. */

import { createHash } from "node:crypto";
import { formatTime } from "../../base/format-time.js";
import type { Inspection } from "../statistics/inspection.js";
import type { KeyStatistics } from "../statistics/key-statistics.js";
import type { PrefixRow } from "../statistics/prefix-tree.js";
import {
  biggestKeyTable,
  bytesHeading,
  changedRows,
  describeFormat,
  describeMassExpiry,
  describeModules,
  describeOrigin,
  groupTable,
  labelOf,
  MAX_MASS_EXPIRIES,
  namespaceTable,
  signed,
  type Table,
} from "../statistics/wording.js";
import { htmlText, scriptJson } from "../text/safe-text.js";
import { formatBytes, formatCount, formatShare } from "../text/units.js";
import { SCRIPT, STYLE } from "./assets.js";
import { timelineCharts } from "./timeline-chart.js";
import { treemapData } from "./treemap-data.js";

const MAX_TILES_PER_PREFIX = 60;
const MAX_PREFIX_ROWS = 500;
/** The timeline opens at the shortest range that leaves out no more than this share of the deadlines to come. */
const MAX_SHARE_LEFT_OUT = 0.05;

const hashOf = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
const paragraph = (text: string): string => `<p>${htmlText(text)}</p>`;
const alarm = (text: string): string => `<p class="alarm">${htmlText(text)}</p>`;
const section = (title: string, besideTitle: string, body: string): string =>
  `<section><header><h2>${title}</h2>${besideTitle}</header>${body}</section>`;

function choices(name: string, labels: readonly string[], chosen: number): string {
  const inputs = labels.map(
    (label, at) =>
      `<label><input type="radio" name="${name}" value="${at}"${at === chosen ? " checked" : ""}> ${label}</label>`,
  );
  return `<span class="choices">${inputs.join("")}</span>`;
}

function table({ alignment, rows }: Table): string {
  const lookOf = (column: number): string => (rows[0][column] === "key" ? "k" : alignment[column]);
  const row = (cells: readonly string[], index: number): string => {
    const tag = index === 0 ? "th" : "td";
    return `<tr>${cells.map((cell, column) => `<${tag} class="${lookOf(column)}">${htmlText(cell)}</${tag}>`).join("")}</tr>`;
  };
  return `<div class="scroll"><table>${rows.map(row).join("\n")}</table></div>`;
}

function totals({ keys: { total }, sizeBytes, before }: Inspection): string {
  const figures = [
    [formatCount(total.keys), "keys"],
    [formatCount(total.keysWithDeadline), "with a deadline"],
    [formatCount(total.expiredKeys), "already expired"],
    [formatBytes(sizeBytes), "on disk"],
    [formatBytes(total.estimatedMemoryBytes), "est. Redis memory"],
  ];
  if (before !== undefined) {
    figures.push([signed(total.estimatedMemoryBytes - before.keys.total.estimatedMemoryBytes, formatBytes), "growth"]);
  }
  return `<div class="totals">${figures.map(([figure, label]) => `<div><b>${figure}</b>${label}</div>`).join("")}</div>`;
}

function prefixSection(inspection: Inspection): string {
  const { prefixes } = inspection.keys;
  const note = prefixes.wasPruned ? " There were too many prefixes to follow, so small ones may be counted short." : "";
  return section(
    "Prefixes",
    `<nav id="trail"></nav>${choices("measure", ["est. memory", bytesHeading(inspection), "keys"], 0)}`,
    `<div id="map"></div>${paragraph(`Click a tile marked \u203a to look inside. * stands for any id.${note}`)}`,
  );
}

interface Column {
  readonly heading: string;
  readonly amountOf: (row: PrefixRow) => number;
  readonly show: (amount: number) => string;
}

const COLUMNS: readonly Column[] = [
  { heading: "keys", amountOf: ({ now }) => now.keys, show: formatCount },
  { heading: "est. memory", amountOf: ({ now }) => now.estimatedMemoryBytes, show: formatBytes },
  {
    heading: "no TTL",
    amountOf: ({ now }) => now.keysWithoutTtl / (now.keys || 1),
    show: (share) => formatShare(share, 1),
  },
];
const GROWTH_COLUMNS: readonly Column[] = [
  {
    heading: "growth",
    amountOf: ({ change }) => change.estimatedMemoryBytes,
    show: (bytes) => signed(bytes, formatBytes),
  },
  { heading: "more keys", amountOf: ({ change }) => change.keys, show: (count) => signed(count, formatCount) },
  {
    heading: "more with no TTL",
    amountOf: ({ change }) => change.keysWithoutTtl,
    show: (count) => signed(count, formatCount),
  },
];

/** The script sorts it by the cells' `data-amount`. Growth comes first, so that a phone shows it without scrolling. */
function prefixTable({ keys, before }: Inspection): string {
  const all = keys.prefixes.rows();
  const rows = [...new Set(before === undefined ? all : [...changedRows(all), ...all])].slice(0, MAX_PREFIX_ROWS);
  const columns = before === undefined ? COLUMNS : [GROWTH_COLUMNS[0], ...COLUMNS, ...GROWTH_COLUMNS.slice(1)];
  const headings = columns.map(({ heading }) => `<th class="r"><button>${heading}</button></th>`);
  const lines = rows.map((row) => {
    const cells = columns.map(
      ({ amountOf, show }) => `<td class="r" data-amount="${amountOf(row)}">${htmlText(show(amountOf(row)))}</td>`,
    );
    return `<tr><td class="p">${htmlText(labelOf(row))}</td>${cells.join("")}</tr>`;
  });
  const head = `<thead><tr><th class="p"><button>prefix</button></th>${headings.join("")}</tr></thead>`;
  const cut = all.length > rows.length ? ` These are the first ${rows.length} of ${formatCount(all.length)}.` : "";
  return section(
    before === undefined ? "Prefixes in figures" : "What grew",
    "",
    `<div class="scroll tall"><table id="figures">${head}<tbody>${lines.join("\n")}</tbody></table></div>` +
      paragraph(`Click a heading to sort. Each key counts once, under the longest prefix that is listed.${cut}`),
  );
}

function expirySection(keys: KeyStatistics): string {
  const { timelines, total, options } = keys;
  if (total.keysWithDeadline === 0) return section("Expiry", "", paragraph("No key has a deadline."));
  const surges = keys.massExpiry.moments(MAX_MASS_EXPIRIES);
  const fitting = timelines.findIndex(({ laterKeys }) => laterKeys <= MAX_SHARE_LEFT_OUT * total.keysWithDeadline);
  const chosen = fitting < 0 ? timelines.length - 1 : fitting;
  const charts = timelines.map(
    (timeline, at) =>
      `<div data-range="${at}"${at === chosen ? "" : " hidden"}>${timelineCharts(timeline, options.nowMs, surges, total.estimatedMemoryBytes)}</div>`,
  );
  const alarms = surges.map((surge) => alarm(`Mass expiry: ${describeMassExpiry(surge, keys)}.`));
  const ranges = timelines.map(({ name }) => name);
  return section("Expiry", choices("range", ranges, chosen), [...charts, ...alarms].join("\n"));
}

export function reportPage(inspection: Inspection): string {
  const { source, keys, damage, log, before, isChoice } = inspection;
  const earlierOrigin = before && describeOrigin(before, undefined);
  const origin = describeOrigin(inspection, undefined);
  const written = origin === undefined ? "" : ` ${log === undefined ? "Written" : "Base written"} ${origin}.`;
  const modules = describeModules(keys);
  const namespaces = namespaceTable(inspection);
  const judged = formatTime(Math.floor(keys.options.nowMs / 1000) * 1000);
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src ${hashOf(STYLE)}; script-src ${hashOf(SCRIPT)}">
<title>${htmlText(source.name)} - ebbdb report</title>
<style>${STYLE}</style>
<h1>${htmlText(source.name)}</h1>
${paragraph(`${describeFormat(inspection)}.${written}`)}
${before === undefined ? "" : paragraph(`Growth is since ${before.source.name}${earlierOrigin ? `, written ${earlierOrigin}` : ""}.`)}
${paragraph(`Deadlines are judged at ${judged}.${isChoice ? " The figures cover only the keys that were asked for." : ""}`)}
${modules === undefined ? "" : paragraph(`Modules: ${modules}.`)}
${damage === undefined ? "" : alarm(`This covers only what could be read before the damage. ${damage}`)}
${source.doubts.map(({ message }) => alarm(message)).join("")}
${totals(inspection)}
${(before === undefined ? [prefixSection, prefixTable] : [prefixTable, prefixSection]).map((part) => part(inspection)).join("\n")}
${expirySection(keys)}
${section("Databases and types", "", table(groupTable(inspection)))}
${namespaces === undefined ? "" : section("Namespaces", "", table(namespaces))}
${section("Biggest keys", "", table(biggestKeyTable(inspection)))}
<script type="application/json" id="prefixes">${scriptJson(treemapData(keys.prefixes.summarize(MAX_TILES_PER_PREFIX)))}</script>
<script>${SCRIPT}</script>
</html>
`;
}
