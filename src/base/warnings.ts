/** The way out for whatever has gone wrong and nobody handles. An ordinary run sends nothing through here. */
import { monotonicMs } from "./slices.js";

/** A fault that repeats on every request must not flood the application's logs. */
const QUIET_MS_PER_KIND = 60_000;

/** What `onWarning` and `process.on("warning")` get. Branch on `code`, never on the message. */
export class EbbdbWarning extends Error {
  override readonly name = "EbbdbWarning";

  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export type OnWarning = (warning: EbbdbWarning) => void;

export interface WarningDetails {
  readonly cause?: unknown;
  /** Sets apart warnings of one code that should each be heard, such as those of two namespaces. Use few of them. */
  readonly subject?: string;
}

export class Warnings {
  readonly #quietUntilMs = new Map<string, number>();

  constructor(private readonly onWarning?: OnWarning) {}

  /** Reports at most once a minute for each code and subject. It never throws, and runs no user code before it returns. */
  warn(code: string, message: string, { cause, subject = "" }: WarningDetails = {}): void {
    const kind = `${code} ${subject}`;
    const nowMs = monotonicMs();
    if (nowMs < (this.#quietUntilMs.get(kind) ?? 0)) return;
    for (const [each, untilMs] of this.#quietUntilMs) {
      if (untilMs > nowMs) break;
      this.#quietUntilMs.delete(each);
    }
    this.#quietUntilMs.set(kind, nowMs + QUIET_MS_PER_KIND);
    const warning = new EbbdbWarning(code, message, cause === undefined ? undefined : { cause });
    const { onWarning } = this;
    if (onWarning === undefined) process.emitWarning(warning);
    else
      Promise.resolve(warning)
        .then(onWarning)
        .catch(() => process.emitWarning(warning));
  }
}
