/**
 * A progress bar on standard error. It appears only on a terminal, and only once the work has proved long.
 * The cli-progress package is not used: the delay and the stepping aside for other output would still be ours, and are most of this.
 */
import { isatty } from "node:tty";
import { monotonicMs } from "../../base/slices.js";
import { terminalText } from "../text/safe-text.js";
import { formatBytes, formatDuration } from "../text/units.js";

const QUIET_START_MS = 500;
const REDRAW_MS = 100;
const BAR_COLUMNS = 20;
const ERASE_LINE = "\r\x1b[K";

const canDraw = isatty(2) && process.env.TERM !== "dumb";
let isShown = false;

/** Clears the bar, so that other text starts on a clean line. It comes back with the next `advance`. */
export function hideProgress(): void {
  if (isShown) process.stderr.write(ERASE_LINE);
  isShown = false;
}

export class Progress {
  private done = 0;
  private readonly startMs = monotonicMs();
  private nextDrawMs = this.startMs + QUIET_START_MS;

  /** `total` is undefined where it is unknown, as for a pipe. `format` shows an amount; the default is bytes. */
  constructor(
    private readonly label: string,
    private readonly total: number | undefined,
    private readonly format: (amount: number) => string = formatBytes,
  ) {}

  advance(amount: number): void {
    this.done += amount;
    if (!canDraw || monotonicMs() < this.nextDrawMs) return;
    this.nextDrawMs = monotonicMs() + REDRAW_MS;
    const line = `${this.describe(monotonicMs() - this.startMs)}  ${terminalText(this.label)}`;
    process.stderr.write(ERASE_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
    isShown = true;
  }

  finish(): void {
    hideProgress();
  }

  private describe(elapsedMs: number): string {
    const { done, total, format } = this;
    if (!total || done === 0) return `${format(done)} in ${formatDuration(elapsedMs)}`;
    const share = Math.min(done / total, 1);
    const bar = "#".repeat(Math.floor(share * BAR_COLUMNS)).padEnd(BAR_COLUMNS, ".");
    const leftMs = Math.ceil((elapsedMs / share - elapsedMs) / 1000) * 1000;
    return `[${bar}] ${Math.floor(share * 100)}% of ${format(total)}, ${formatDuration(leftMs)} left`;
  }
}
