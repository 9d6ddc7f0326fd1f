/** While the log cannot be written: refuses writes, says so, and tries to mend it. */
import type { AppendFault } from "../aof/appender.js";
import { CommandError, messageOf } from "../base/errors.js";
import { ignoreError } from "../base/files.js";
import { monotonicMs, realTimers } from "../base/slices.js";
import { emitSoon } from "./disk-events.js";
import type { Host } from "./host.js";

export interface LogFault extends Omit<AppendFault, "operation"> {
  readonly operation: AppendFault["operation"] | "rewrite";
}

const APPEND_RETRY_MS = 100;
/** A rewrite is costly, so the wait for the next try doubles. */
const FIRST_REWRITE_RETRY_MS = 1000;
const LAST_REWRITE_RETRY_MS = 30_000;

export class LogHealth {
  fault: LogFault | undefined = undefined;
  private sinceMs = 0;
  private rewriteRetryMs = FIRST_REWRITE_RETRY_MS;
  private timer: NodeJS.Timeout | undefined = undefined;
  private isMending = false;
  private isStopped = false;

  constructor(
    private readonly store: Host,
    private readonly mend: (fault: LogFault) => Promise<void>,
  ) {}

  set(fault: LogFault | undefined): void {
    const { store, fault: old } = this;
    this.fault = fault;
    if (fault === undefined) {
      this.cancelRetry();
      this.rewriteRetryMs = FIRST_REWRITE_RETRY_MS;
      if (old !== undefined) emitSoon(store, "diskRecovered", { refusedForMs: monotonicMs() - this.sinceMs });
      return;
    }
    if (old === undefined) this.sinceMs = monotonicMs();
    if (fault.isFinal !== old?.isFinal) this.cancelRetry();
    if (old === undefined || (fault.operation === "fsync" && !old.isFinal)) {
      emitSoon(store, "diskError", { operation: fault.operation, error: fault.error, refusesWrites: true });
    }
    this.planRetry();
  }

  writeRefusal(): Error | undefined {
    return this.fault && refusal(this.fault);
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
    if (this.fault === undefined || this.timer !== undefined || this.isMending || this.isStopped) return;
    const delayMs = this.fault.isFinal ? this.rewriteRetryMs : APPEND_RETRY_MS;
    this.timer = realTimers.setTimeout(() => void this.retry(), delayMs).unref();
  }

  private async retry(): Promise<void> {
    const fault = this.fault as LogFault;
    this.timer = undefined;
    this.isMending = true;
    if (fault.isFinal) this.rewriteRetryMs = Math.min(2 * this.rewriteRetryMs, LAST_REWRITE_RETRY_MS);
    await this.mend(fault).catch(ignoreError);
    this.isMending = false;
    this.planRetry();
  }
}

/** Starts with Redis's text, which clients know. */
function refusal({ error, isFinal }: LogFault): CommandError {
  const reason = messageOf(error).replace(/[\r\n]/g, " ");
  const until = isFinal ? "a rewrite succeeds" : "the disk takes them again";
  return new CommandError(`MISCONF Errors writing to the AOF file: ${reason}. Writes are refused until ${until}.`, {
    cause: error,
  });
}
