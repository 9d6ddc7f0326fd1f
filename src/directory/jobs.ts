/** Runs saves and rewrites one at a time, so that each knows exactly where the log stands. */
import { ClosedError } from "../base/errors.js";
import { endOfUnit } from "../base/slices.js";
import { ignoreError } from "../disk/files.js";

export type JobKind = "save" | "rewrite" | "seed" | "reload";

export type Work = (signal: AbortSignal) => Promise<void>;

export interface JobRequest {
  readonly kind: JobKind;
  /** Whether `close` stops it, since it does the same work itself. Others are finished first. */
  readonly endsAtClose?: boolean;
  /** Requests in a row that have the same function here share one run of it. */
  readonly work: Work;
}

interface Job extends JobRequest {
  readonly controller: AbortController;
  done: Promise<void>;
}

export class Jobs {
  /** The first one is running. */
  private readonly queue: Job[] = [];

  constructor(private readonly isInUnit: () => boolean) {}

  has(kind: JobKind): boolean {
    return this.queue.some((job) => job.kind === kind);
  }

  /** Starts within this call if it can, so that a snapshot holds exactly the writes made before the call. */
  run(request: JobRequest): Promise<void> {
    const last = this.queue.at(-1);
    // One that has not begun will hold everything that a second would. Its kind alone does not show that, since an
    // automatic job may find nothing to do.
    if (this.queue.length > 1 && last?.work === request.work) return last.done;
    let finish!: (result: Promise<void>) => void;
    const done = new Promise<void>((resolve) => {
      finish = resolve;
    });
    const job: Job = { ...request, controller: new AbortController(), done };
    this.queue.push(job);
    finish(this.runAfter(last, job));
    return done;
  }

  /** Resolves when the job that is running is over, however it ends. Undefined if none is. */
  get current(): Promise<void> | undefined {
    return this.queue[0]?.done.catch(ignoreError);
  }

  async close(): Promise<void> {
    for (const job of this.queue) if (job.endsAtClose) job.controller.abort(new ClosedError());
    while (this.queue.length > 0) await this.current;
  }

  private async runAfter(previous: Job | undefined, job: Job): Promise<void> {
    try {
      if (previous !== undefined) await previous.done.catch(ignoreError);
      else if (this.isInUnit()) await endOfUnit();
      job.controller.signal.throwIfAborted();
      await job.work(job.controller.signal);
    } finally {
      this.queue.shift();
    }
  }
}
