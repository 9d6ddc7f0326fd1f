/** The chart for the docs: a bar for each headline row, to the right of the middle where ebbdb is ahead. */
import { formatRatio, type Result, ratioOf } from "./results.js";

const WIDTH = 900;
const LABELS_END = 470;
const MIDDLE = 680;
const PIXELS_PER_DOUBLING = 70;
const MAX_BAR_WIDTH = 165;
const LINE_HEIGHT = 22;
const TOP = 48;

const escapeXml = (text: string): string => text.replace(/[<>&]/g, (char) => `&#${char.charCodeAt(0)};`);

function drawBar(label: string, ratio: number, y: number): string[] {
  const width = Math.min(MAX_BAR_WIDTH, Math.round(Math.abs(Math.log2(ratio)) * PIXELS_PER_DOUBLING));
  const [left, colour, textX, anchor] =
    ratio >= 1
      ? [MIDDLE, "#0b7285", MIDDLE + width + 6, "start"]
      : [MIDDLE - width, "#c2410c", MIDDLE - width - 6, "end"];
  return [
    `<text x="${LABELS_END}" y="${y}" text-anchor="end">${escapeXml(label)}</text>`,
    `<rect x="${left}" y="${y - 12}" width="${width}" height="15" fill="${colour}"/>`,
    `<text x="${textX}" y="${y}" text-anchor="${anchor}">${formatRatio(ratio)}</text>`,
  ];
}

export function drawChart(results: readonly Result[]): string {
  const bars = results.flatMap((result) => {
    const ratio = result.row.headline === undefined ? undefined : ratioOf(result);
    return ratio === undefined ? [] : { label: `${result.row.label} (${result.peer?.contender})`, ratio };
  });
  const height = TOP + bars.length * LINE_HEIGHT;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" font-family="sans-serif" font-size="13" fill="#212529">`,
    "<title>ebbdb against its peers, as ratios on a logarithmic scale</title>",
    `<rect width="100%" height="100%" fill="#fff"/>`,
    `<text x="${MIDDLE - 8}" y="22" text-anchor="end" font-weight="bold">behind</text>`,
    `<text x="${MIDDLE + 8}" y="22" font-weight="bold">ahead</text>`,
    ...bars.flatMap(({ label, ratio }, i) => drawBar(label, ratio, TOP + i * LINE_HEIGHT)),
    `<path d="M${MIDDLE} 10V${height - 10}" stroke="#212529"/>`,
    "</svg>\n",
  ].join("\n");
}
