/** Hit ratios as an SVG picture: a line for each policy over the sizes, or bars where there is one size. */
import { basename } from "node:path";
import { htmlText } from "../text/safe-text.js";
import { counted, formatCount } from "../text/units.js";
import { byPolicy, percentOf, type Result, type Simulation } from "./simulation.js";

const WIDTH = 860;
const HEIGHT = 480;
const PLOT = { left: 64, right: 650, top: 72, bottom: 424 };
const BARS = { left: 160, right: 790 };
const INK = "#222";
const FAINT = "#666";
const GRID = "#e3e3e3";
/** Distinct also to colour-blind eyes. Past the last they come again, dotted. */
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#882255", "#999933", "#d55e00"];
const LABEL_GAP = 17;
const MIN_TICK_GAP = 52;
const MAX_TITLE_CHARS = 60;

const round = (value: number): number => Math.round(value * 10) / 10;

const text = (x: number, y: number, content: string, attributes = ""): string =>
  `<text x="${round(x)}" y="${round(y)}" ${attributes}>${htmlText(content)}</text>`;

const line = (points: readonly (readonly [number, number])[], attributes: string): string =>
  `<polyline points="${points.map(([x, y]) => `${round(x)},${round(y)}`).join(" ")}" fill="none" ${attributes}/>`;

const colourOf = ({ policy }: Result, index: number): string =>
  policy === "optimal" ? INK : COLOURS[index % COLOURS.length];

function bars(results: readonly Result[]): string[] {
  const rowHeight = Math.min(40, (PLOT.bottom + 30 - PLOT.top) / results.length);
  return results
    .toSorted((a, b) => b.hits - a.hits)
    .flatMap((result, row) => {
      const top = PLOT.top + row * rowHeight;
      const baseline = top + rowHeight * 0.35 + 4;
      const width = result.hitRatio * (BARS.right - BARS.left);
      const size = `width="${round(width)}" height="${round(rowHeight * 0.7)}"`;
      return [
        text(BARS.left - 10, baseline, result.policy, 'text-anchor="end"'),
        `<rect x="${BARS.left}" y="${round(top)}" ${size} fill="${colourOf(result, 0)}"/>`,
        text(BARS.left + width + 8, baseline, `${percentOf(result)}%`),
      ];
    });
}

/** Where each label goes, as near as may be to its line's end, given from the top down. */
function spread(wantedYs: readonly number[]): number[] {
  const ys: number[] = [];
  wantedYs.forEach((y, i) => {
    ys.push(Math.min(Math.max(y, (ys[i - 1] ?? 0) + LABEL_GAP), PLOT.bottom - (wantedYs.length - 1 - i) * LABEL_GAP));
  });
  return ys;
}

function lines(series: readonly Result[][]): string[] {
  const sizes = series[0].map(({ size }) => size);
  const percents = series.flat().map(({ hitRatio }) => 100 * hitRatio);
  const lowest = Math.min(90, Math.floor(Math.min(...percents) / 10) * 10);
  const highest = Math.max(lowest + 10, Math.ceil(Math.max(...percents) / 10) * 10);
  const xOf = (size: number): number =>
    PLOT.left + ((PLOT.right - PLOT.left) * Math.log(size / sizes[0])) / Math.log(sizes[sizes.length - 1] / sizes[0]);
  const yOf = (percent: number): number =>
    PLOT.bottom - ((PLOT.bottom - PLOT.top) * (percent - lowest)) / (highest - lowest);
  const pointOf = ({ size, hitRatio }: Result): [number, number] => [xOf(size), yOf(100 * hitRatio)];

  const parts: string[] = [];
  for (let percent = lowest; percent <= highest; percent += 10) {
    const y = yOf(percent);
    parts.push(`<path d="M${PLOT.left} ${round(y)}H${PLOT.right}" stroke="${GRID}"/>`);
    parts.push(text(PLOT.left - 10, y + 4, `${percent}%`, `text-anchor="end" fill="${FAINT}"`));
  }
  let lastTickX = Number.NEGATIVE_INFINITY;
  for (const size of sizes) {
    if (xOf(size) - lastTickX < MIN_TICK_GAP) continue;
    lastTickX = xOf(size);
    parts.push(text(lastTickX, PLOT.bottom + 20, formatCount(size), `text-anchor="middle" fill="${FAINT}"`));
  }
  const middle = (PLOT.left + PLOT.right) / 2;
  parts.push(text(middle, PLOT.bottom + 42, "Keys held (logarithmic)", `text-anchor="middle" fill="${FAINT}"`));

  const endYOf = (results: Result[]): number => pointOf(results[results.length - 1])[1];
  const fromTop = series.toSorted((a, b) => endYOf(a) - endYOf(b));
  const labelYs = spread(fromTop.map(endYOf));
  series.forEach((results, index) => {
    const colour = colourOf(results[0], index);
    const dashes = results[0].policy === "optimal" ? "7 4" : index < COLOURS.length ? "none" : "2 3";
    const stroke = `stroke="${colour}" stroke-width="2" stroke-dasharray="${dashes}"`;
    const labelY = labelYs[fromTop.indexOf(results)];
    const dots = results.map((result) => {
      const [x, y] = pointOf(result).map(round);
      const title = `${result.policy}, ${counted(result.size, "key")}: ${percentOf(result)}%`;
      return `<circle cx="${x}" cy="${y}" r="3" fill="${colour}"><title>${title}</title></circle>`;
    });
    parts.push(line(results.map(pointOf), stroke), ...dots);
    parts.push(`<path d="M${PLOT.right + 18} ${round(labelY)}h26" ${stroke}/>`);
    parts.push(text(PLOT.right + 52, labelY + 4, results[0].policy));
  });
  return parts;
}

export function chartOf(simulation: Simulation): string {
  const series = byPolicy(simulation);
  const hasOneSize = series[0].length === 1;
  // XML has no way to write the last two code points of a plane.
  const name = [...basename(simulation.trace).replace(/[\ufffe\uffff]/g, "?")].slice(0, MAX_TITLE_CHARS).join("");
  const title = `Hit ratio on ${name}`;
  const held = hasOneSize ? `, ${formatCount(series[0][0].size)} held` : "";
  const subtitle = `${counted(simulation.requests, "request")} for ${counted(simulation.keys, "key")}${held}`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" width="${WIDTH}" height="${HEIGHT}"`,
    ` role="img" font-family="system-ui, sans-serif" font-size="13" fill="${INK}">`,
    `<title>${htmlText(title)}</title>`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(24, 30, title, 'font-size="17" font-weight="600"'),
    text(24, 50, subtitle, `fill="${FAINT}"`),
    ...(hasOneSize ? bars(simulation.results) : lines(series)),
    "</svg>\n",
  ].join("\n");
}
