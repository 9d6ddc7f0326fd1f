/** Follows the log's state: says when it goes wrong and right, what writes are to throw, and when to try to mend it. */

import { CommandError, messageOf } from "../../base/errors.js";
import { monotonicMs, realTimers } from "../../base/slices.js";
import { DiskError } from "../../disk/errors.js";
import { ignoreError } from "../../disk/files.js";
import { emitSoon } from "../disk-events.js";
import type { Host } from "../host.js";
import { faultOf, type LogFault, type LogState } from "./state.js";

const APPEND_RETRY_MS = 100;
/** A rewrite is costly, so the wait for the next try doubles. */
const FIRST_REWRITE_RETRY_MS = 1000;
const LAST_REWRITE_RETRY_MS = 30_000;
/** Redis's limit too. From here on, `everysec` no longer bounds the loss to about a second. */
const STALLED_SYNC_MS = 2000;

export class LogHealth {
  /** The fault that listeners have been told of. */
  fault: LogFault | undefined = undefined;
  stalledSyncCount = 0;
  private state: LogState = { name: "off" };
  private faultSinceMs = 0;
  private syncingSinceMs: number | undefined = undefined;
  private rewriteRetryMs = FIRST_REWRITE_RETRY_MS;
  private timer: NodeJS.Timeout | undefined = undefined;
  private isMending = false;
  private isStopped = false;

  constructor(
    private readonly host: Host,
    private readonly mend: () => Promise<void>,
  ) {}

  /** How long the fsync that is under way has taken, or 0. */
  get pendingSyncMs(): number {
    return this.syncingSinceMs === undefined ? 0 : Math.round(monotonicMs() - this.syncingSinceMs);
  }

  /** What clients' writes are to throw. The texts start with Redis's, which clients know. */
  writeRefusal(): Error | undefined {
    const { state } = this;
    if (state.name === "live") return undefined;
    if (state.name === "lost") return state.error;
    const { appendonly, appendfsync } = this.host.config.settings;
    if (!appendonly) return undefined;
    if ("fault" in state)
      return refusal(state.fault.error, state.name === "blocked" ? "the disk takes them again" : "a rewrite succeeds");
    if (state.name !== "seeding" || appendfsync !== "always") return undefined;
    return refusal(
      new Error("a new log is being written, and appendfsync is always"),
      "it is on disk, which flush() waits for",
    );
  }

  follow(state: LogState): void {
    const { host, fault: old } = this;
    if (state.name !== this.state.name) this.cancelRetry();
    this.state = state;
    if (state.name === "lost")
      emitSoon(host, "diskError", { operation: "append", error: state.error, refusesWrites: true });
    // With the AOF off, the log only runs for a `rewrite()`, whose caller hears of any failure.
    const fault = host.config.settings.appendonly ? faultOf(state) : undefined;
    this.fault = fault;
    if (fault === undefined) {
      this.rewriteRetryMs = FIRST_REWRITE_RETRY_MS;
      const hasRecovered = old !== undefined && state.name !== "lost" && state.name !== "closed";
      if (hasRecovered) emitSoon(host, "diskRecovered", { refusedForMs: monotonicMs() - this.faultSinceMs });
      return;
    }
    if (old === undefined) this.faultSinceMs = monotonicMs();
    if (old === undefined || (fault.operation === "fsync" && old.operation === "append")) {
      emitSoon(host, "diskError", { operation: fault.operation, error: fault.error, refusesWrites: true });
    }
    this.planRetry();
  }

  /** For an fsync that begins now. Gives the function to call when it ends. */
  timeSync(): () => void {
    const startMs = monotonicMs();
    let isReported = false;
    const report = (): void => {
      isReported = true;
      this.stalledSyncCount++;
      const cause = new Error(`it has taken more than ${STALLED_SYNC_MS} ms`);
      const nextStep = "Until it ends, power loss would take every write since it began. Check the disk and its load.";
      const error = new DiskError("FSYNC_STALLED", "An fsync of the log is stalled", cause, nextStep);
      emitSoon(this.host, "diskError", { operation: "fsync", error, refusesWrites: this.fault !== undefined });
    };
    const timer = realTimers.setTimeout(report, STALLED_SYNC_MS).unref();
    this.syncingSinceMs ??= startMs;
    return () => {
      realTimers.clearTimeout(timer);
      if (this.syncingSinceMs === startMs) this.syncingSinceMs = undefined;
      if (isReported && this.fault === undefined) emitSoon(this.host, "diskRecovered", { refusedForMs: 0 });
    };
  }

  stop(): void {
    this.isStopped = true;
    this.cancelRetry();
  }

  private cancelRetry(): void {
    realTimers.clearTimeout(this.timer);
    this.timer = undefined;
  }

  private planRetry(): void {
    const { name } = this.state;
    if (this.fault === undefined || name === "mending" || this.timer || this.isMending || this.isStopped) return;
    const delayMs = name === "failed" ? this.rewriteRetryMs : APPEND_RETRY_MS;
    this.timer = realTimers.setTimeout(() => void this.retry(), delayMs).unref();
  }

  private async retry(): Promise<void> {
    this.timer = undefined;
    this.isMending = true;
    if (this.state.name === "failed") this.rewriteRetryMs = Math.min(2 * this.rewriteRetryMs, LAST_REWRITE_RETRY_MS);
    await this.mend().catch(ignoreError);
    this.isMending = false;
    this.planRetry();
  }
}

function refusal(cause: unknown, until: string): CommandError {
  const reason = messageOf(cause).replace(/[\r\n]/g, " ");
  return new CommandError(`MISCONF Errors writing to the AOF file: ${reason}. Writes are refused until ${until}.`, {
    cause,
  });
}
