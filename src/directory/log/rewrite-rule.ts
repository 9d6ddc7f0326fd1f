/** When a rewrite is due: once the log is larger, by the set percentage, than what a rewrite would write. */
import { monotonicMs } from "../../base/slices.js";
import { estimateSnapshotBytes } from "../../engine/snapshot-size.js";
import type { Host } from "../host.js";

/** What a new incr file starts with. Were it not allowed for, a small cache could be due right after each rewrite. */
const EMPTY_INCR_BYTES = 256;
/** Each failed rewrite leaves one more incr file, so the wait before the next automatic one doubles. */
const FIRST_PAUSE_MS = 5000;
const LAST_PAUSE_MS = 3_600_000;

export class RewriteRule {
  private pauseMs = FIRST_PAUSE_MS;
  private pausedUntilMs = 0;

  constructor(private readonly host: Host) {}

  /** Whether a log of this size is large enough for the rule to apply. */
  appliesTo(logBytes: number): boolean {
    const { appendonly, autoAofRewritePercentage, autoAofRewriteMinSize } = this.host.config.settings;
    return appendonly && autoAofRewritePercentage > 0 && logBytes > autoAofRewriteMinSize;
  }

  isDue(logBytes: number): boolean {
    if (!this.appliesTo(logBytes) || monotonicMs() < this.pausedUntilMs) return false;
    const { engine, config } = this.host;
    const allowedBytes = estimateSnapshotBytes(engine) * (1 + config.settings.autoAofRewritePercentage / 100);
    return logBytes > allowedBytes + EMPTY_INCR_BYTES;
  }

  noteSuccess(): void {
    this.pauseMs = FIRST_PAUSE_MS;
    this.pausedUntilMs = 0;
  }

  noteFailure(): void {
    this.pausedUntilMs = monotonicMs() + this.pauseMs;
    this.pauseMs = Math.min(2 * this.pauseMs, LAST_PAUSE_MS);
  }
}
