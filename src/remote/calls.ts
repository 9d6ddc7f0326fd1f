/**
 * The calls that await a reply on one client.
 *
 * A call waits here, not in ioredis's offline queue, while the connection is down: one that has timed out
 * is then never sent, and an outage holds no more calls than were made within one timeout.
 */
import { MAX_TIMER_MS, realTimers } from "../base/slices.js";
import { ConnectionError } from "./link.js";

interface Call {
  start(): void;
  fail(error: Error): void;
}

export class Calls {
  private readonly unsent = new Set<Call>();
  private readonly sent = new Set<Call>();
  private onIdle: (() => void) | undefined = undefined;

  constructor(
    private readonly serverName: string,
    private readonly timeoutMs: number,
    private readonly isReady: () => boolean,
  ) {}

  run<Value>(send: () => Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      const end = (): void => {
        realTimers.clearTimeout(timer);
        this.unsent.delete(call);
        this.sent.delete(call);
        if (this.count === 0) this.onIdle?.();
      };
      const call: Call = {
        start: () => {
          this.unsent.delete(call);
          this.sent.add(call);
          send().then((value) => {
            resolve(value);
            end();
          }, call.fail);
        },
        fail: (error) => {
          reject(error);
          end();
        },
      };
      const timer = realTimers.setTimeout(() => this.timeOut(call), Math.min(this.timeoutMs, MAX_TIMER_MS));
      if (this.unsent.size === 0 && this.isReady()) call.start();
      else this.unsent.add(call);
    });
  }

  onReady(): void {
    for (const call of this.unsent) if (this.isReady()) call.start();
  }

  /** A command is never sent twice: the first INCR may have counted. */
  onConnectionLost(): void {
    for (const call of this.sent) call.fail(this.unanswered("closed the connection before it replied"));
  }

  /** Fails the calls that have no connection to go out on, and resolves once the others have ended. */
  async finish(): Promise<void> {
    for (const call of this.unsent) call.fail(this.neverSent("was still out of reach at close()"));
    if (this.count > 0) await new Promise<void>((resolve) => (this.onIdle = resolve));
  }

  unanswered(problem: string): ConnectionError {
    return new ConnectionError(`${this.serverName} ${problem}. The command may or may not have run.`);
  }

  private neverSent(problem: string): ConnectionError {
    return new ConnectionError(`${this.serverName} ${problem}. The command was not sent.`);
  }

  private timeOut(call: Call): void {
    const limit = `${this.timeoutMs} ms (commandTimeoutMs)`;
    call.fail(
      this.sent.has(call)
        ? this.unanswered(`did not reply in ${limit}`)
        : this.neverSent(`was out of reach for ${limit}`),
    );
  }

  private get count(): number {
    return this.unsent.size + this.sent.size;
  }
}
