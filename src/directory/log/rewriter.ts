/** Gives the log a new base, says when one is due, and keeps the score. */
import { messageOf } from "../../base/errors.js";
import type { Host } from "../host.js";
import type { LiveLog } from "./live-log.js";
import { RewriteRule } from "./rewrite-rule.js";

export class Rewriter {
  rewriteCount = 0;
  lastError: string | undefined = undefined;
  private readonly rule: RewriteRule;

  /** `inPlace` runs its work once the log's files are known to be ours, and again if they change meanwhile. */
  constructor(
    host: Host,
    private readonly log: LiveLog,
    private readonly inPlace: (work: () => Promise<void>) => Promise<void>,
  ) {
    this.rule = new RewriteRule(host);
  }

  get isDue(): boolean {
    return this.log.state.name === "live" && this.rule.isDue(this.log.folder.sizeBytes);
  }

  /** Whether the log is so large that fewer keys could make a rewrite due. */
  get mayBeDue(): boolean {
    return this.rule.appliesTo(this.log.folder.sizeBytes);
  }

  /** `swap` replaces the contents between the old log and the new, and runs once however many attempts it takes. */
  async rewrite(signal: AbortSignal | undefined, swap?: () => void): Promise<void> {
    const { log, rule } = this;
    let pendingSwap = swap;
    const swapOnce = (): void => {
      pendingSwap?.();
      pendingSwap = undefined;
    };
    try {
      await this.inPlace(() => (pendingSwap ? log.seed(signal, { swap: swapOnce }) : log.rewrite(signal)));
      this.rewriteCount++;
      this.lastError = undefined;
      rule.noteSuccess();
    } catch (error) {
      log.failSeeding(error);
      this.lastError = messageOf(error);
      rule.noteFailure();
      throw error;
    }
  }
}
