import { formatTime } from "../../base/format-time.js";
import type { Timeline } from "../statistics/deadlines.js";
import type { MassExpiry } from "../statistics/mass-expiry.js";
import { counted, formatCount, formatDuration } from "../text/units.js";

const PLOT = { left: 70, top: 18, width: 990, height: 140 };
const TICK_COUNT = 6;
/** So that a few keys beside a million can still be seen. */
const MIN_BAR_HEIGHT = 1.5;

/** An SVG bar chart with its caption. It holds only numbers and times, so there is nothing to escape. */
export function timelineChart(timeline: Timeline, nowMs: number, surges: readonly MassExpiry[]): string {
  const { keys, startMs, stepMs } = timeline;
  const mostKeys = Math.max(...keys, 1);
  const stepWidth = PLOT.width / keys.length;
  const bottom = PLOT.top + PLOT.height;
  const xOf = (timeMs: number): string => (PLOT.left + ((timeMs - startMs) / stepMs) * stepWidth).toFixed(1);
  const shapes = [0, mostKeys].map((count) => {
    const y = count === 0 ? bottom : PLOT.top;
    const label = `<text x="${PLOT.left - 8}" y="${y + 4}" text-anchor="end">${formatCount(count)}</text>`;
    return `<line x1="${PLOT.left}" x2="${PLOT.left + PLOT.width}" y1="${y}" y2="${y}"/>${label}`;
  });
  for (const [step, count] of keys.entries()) {
    const fromMs = startMs + step * stepMs;
    if (step % Math.ceil(keys.length / TICK_COUNT) === 0) {
      const label = formatTime(fromMs).slice(0, 16).replace("T", " ");
      const mark = `<line x1="${xOf(fromMs)}" x2="${xOf(fromMs)}" y1="${bottom}" y2="${bottom + 6}"/>`;
      shapes.push(`${mark}<text x="${xOf(fromMs)}" y="${bottom + 20}" text-anchor="middle">${label}</text>`);
    }
    if (count === 0) continue;
    const isSurge = surges.some(
      ({ atMs, spanSeconds }) => atMs < fromMs + stepMs && atMs + spanSeconds * 1000 > fromMs,
    );
    const look = isSurge ? "surge" : fromMs + stepMs <= nowMs ? "past" : "due";
    const height = Math.max((PLOT.height * count) / mostKeys, MIN_BAR_HEIGHT);
    const size = `width="${(stepWidth - 1).toFixed(1)}" height="${height.toFixed(1)}"`;
    const title = `<title>${counted(count, "key")} from ${formatTime(fromMs)}</title>`;
    shapes.push(`<rect class="${look}" x="${xOf(fromMs)}" y="${(bottom - height).toFixed(1)}" ${size}>${title}</rect>`);
  }
  if (nowMs < startMs + keys.length * stepMs) {
    const line = `<line class="now" x1="${xOf(nowMs)}" x2="${xOf(nowMs)}" y1="${PLOT.top - 4}" y2="${bottom}"/>`;
    shapes.push(`${line}<text x="${xOf(nowMs)}" y="${PLOT.top - 7}" text-anchor="middle">now</text>`);
  }
  const outside = (count: number, side: string): string =>
    count === 0 ? "" : ` Not shown: ${counted(count, "key")} due ${side}.`;
  return (
    `<svg role="img" aria-label="Keys that expire over time" viewBox="0 0 ${PLOT.left + PLOT.width + 12} ${bottom + 28}">` +
    `${shapes.join("")}</svg><p>Keys due in each ${formatDuration(stepMs)}, in UTC.${outside(timeline.earlierKeys, "earlier")}${outside(timeline.laterKeys, "later")}</p>`
  );
}
