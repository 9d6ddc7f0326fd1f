/** Charts of expiry over time. Places are in percent, so that they fit any width and their text keeps its size. */
import { formatTime } from "../../base/format-time.js";
import type { Timeline } from "../statistics/deadlines.js";
import type { MassExpiry } from "../statistics/mass-expiry.js";
import { counted, formatBytes, formatDuration, formatShare } from "../text/units.js";

const PLOT = { top: 20, bottom: 130 };
const PLOT_HEIGHT = PLOT.bottom - PLOT.top;
const TICK_COUNT = 6;
/** So that a few keys beside a million can still be seen. */
const MIN_BAR_HEIGHT = 1.5;

interface Bar {
  readonly amount: number;
  readonly look: string;
  readonly title: string;
}

const percent = (share: number): string => `${(100 * share).toFixed(2)}%`;

function barChart(
  { startMs, stepMs }: Timeline,
  nowMs: number,
  bars: readonly Bar[],
  label: string,
  top: string,
): string {
  const most = Math.max(...bars.map(({ amount }) => amount), 1);
  const shapes = [PLOT.top, PLOT.bottom].map((y) => `<line x1="0" x2="100%" y1="${y}" y2="${y}"/>`);
  shapes.push(`<text x="100%" y="${PLOT.top - 6}" text-anchor="end">${top}</text>`);
  const stepsPerTick = Math.ceil(bars.length / TICK_COUNT);
  for (const [step, { amount, look, title }] of bars.entries()) {
    const x = percent(step / bars.length);
    if (step % stepsPerTick === 0) {
      const time = formatTime(startMs + step * stepMs)
        .slice(0, 16)
        .replace("T", " ");
      const mark = `<line x1="${x}" x2="${x}" y1="${PLOT.bottom}" y2="${PLOT.bottom + 6}"/>`;
      const rank = (step / stepsPerTick) % (TICK_COUNT / 2) === 0 ? "major" : "minor";
      shapes.push(`<g class="${rank}">${mark}<text x="${x}" y="${PLOT.bottom + 20}">${time}</text></g>`);
    }
    if (amount === 0) continue;
    const height = Math.max((PLOT_HEIGHT * amount) / most, MIN_BAR_HEIGHT);
    const size = `width="${percent(0.88 / bars.length)}" height="${height.toFixed(1)}"`;
    const y = (PLOT.bottom - height).toFixed(1);
    shapes.push(`<rect class="${look}" x="${x}" y="${y}" ${size}><title>${title}</title></rect>`);
  }
  const nowShare = (nowMs - startMs) / (stepMs * bars.length);
  if (nowShare < 1) {
    const x = percent(nowShare);
    shapes.push(`<line class="now" x1="${x}" x2="${x}" y1="${PLOT.top - 4}" y2="${PLOT.bottom}"/>`);
    if (nowShare < 0.7) shapes.push(`<text x="${x}" y="${PLOT.top - 6}">now</text>`);
  }
  return `<svg role="img" aria-label="${label}" height="${PLOT.bottom + 26}">${shapes.join("")}</svg>`;
}

/** Keys that fall due, and the memory that they free. They hold only numbers and times, so there is nothing to escape. */
export function timelineCharts(
  timeline: Timeline,
  nowMs: number,
  surges: readonly MassExpiry[],
  allBytes: number,
): string {
  const { keys, memoryBytes, startMs, stepMs } = timeline;
  const due = keys.map((amount, step): Bar => {
    const [fromMs, toMs] = [startMs + step * stepMs, startMs + (step + 1) * stepMs];
    const isSurge = surges.some(({ atMs, spanSeconds }) => atMs < toMs && atMs + spanSeconds * 1000 > fromMs);
    const look = isSurge ? "surge" : toMs <= nowMs ? "past" : "due";
    return { amount, look, title: `${counted(amount, "key")} from ${formatTime(fromMs)}` };
  });
  let freedBytes = timeline.earlierMemoryBytes;
  const freed = memoryBytes.map((bytes, step): Bar => {
    freedBytes += bytes;
    const title = `${formatBytes(freedBytes)} by ${formatTime(startMs + (step + 1) * stepMs)}`;
    return { amount: freedBytes, look: "freed", title };
  });
  const outside = (count: number, side: string): string =>
    count === 0 ? "" : ` Not shown: ${counted(count, "key")} due ${side}.`;
  return [
    barChart(timeline, nowMs, due, "Keys that expire over time", counted(Math.max(...keys), "key")),
    `<p>Keys due in each ${formatDuration(stepMs)}, in UTC.${outside(timeline.earlierKeys, "earlier")}${outside(timeline.laterKeys, "later")}</p>`,
    barChart(timeline, nowMs, freed, "Memory that expiry frees over time", formatBytes(freedBytes)),
    `<p>Memory that expiry will have freed by then, if nothing is written: ${formatBytes(freedBytes)} by the end, which is ${formatShare(freedBytes, allBytes)} of all.</p>`,
  ].join("");
}
