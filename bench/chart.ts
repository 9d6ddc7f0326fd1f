/** The chart for the docs: one panel of bars for each headline measure. */
import { formatFigure, type Result } from "./results.js";

const PANELS = ["Reads/s", "Writes/s", "Resident bytes a key", "1 M keys due at once, ms to clear"];
const PANEL_WIDTH = 440;
const LABEL_WIDTH = 115;
const MAX_BAR_WIDTH = 250;
const LINE_HEIGHT = 24;
const SECOND_ROW_TOP = 200;
const HEIGHT = 320;

function drawPanel(label: string, results: readonly Result[], left: number, top: number): string[] {
  const rows = results.filter(({ row }) => row.label === label);
  const bars = [
    { name: "ebbdb", value: rows[0].ours.median },
    ...rows.map(({ row, peer }) => ({ name: row.peer, value: peer?.median ?? 0 })),
  ];
  const largest = Math.max(...bars.map(({ value }) => value));
  const direction = label.endsWith("/s") ? "more" : "less";
  const shapes = bars.flatMap(({ name, value }, i) => {
    const [x, y] = [left + LABEL_WIDTH, top + (i + 1) * LINE_HEIGHT];
    const width = Math.round((value / largest) * MAX_BAR_WIDTH);
    return [
      `<text x="${x - 8}" y="${y}" text-anchor="end">${name}</text>`,
      `<rect x="${x}" y="${y - 13}" width="${width}" height="17" fill="${i === 0 ? "#0b7285" : "#adb5bd"}"/>`,
      `<text x="${x + width + 6}" y="${y}">${formatFigure(value)}</text>`,
    ];
  });
  return [`<text x="${left + 16}" y="${top}" font-weight="bold">${label} (${direction} is better)</text>`, ...shapes];
}

export function drawChart(results: readonly Result[]): string {
  const panels = PANELS.flatMap((label, i) =>
    drawPanel(label, results, (i % 2) * PANEL_WIDTH, 28 + (i >> 1) * SECOND_ROW_TOP),
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${2 * PANEL_WIDTH}" height="${HEIGHT}" font-family="sans-serif" font-size="13" fill="#212529">`,
    "<title>ebbdb and its peers at one million keys</title>",
    `<rect width="100%" height="100%" fill="#fff"/>`,
    ...panels,
    "</svg>\n",
  ].join("\n");
}
