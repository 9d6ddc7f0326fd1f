/**
 * Runs the requests of all clients in one batch for each turn of the event loop.
 *
 * Invariant: a turn runs commands, then commits the log, then lets replies go. So no client hears of a write before it is
 * as durable as `appendfsync` says, and one write and one fsync serve them all.
 */
import { CommandError, messageOf } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import type { Connection } from "./connection.js";
import type { ServerState } from "./server-state.js";

export class TurnLoop {
  private runnable: Connection[] = [];
  private withOutput: Connection[] = [];
  private isScheduled = false;

  constructor(private readonly server: ServerState) {}

  /** The connection has requests to run. */
  wake(connection: Connection): void {
    if (connection.isAwake) return;
    connection.isAwake = true;
    this.runnable.push(connection);
    this.schedule();
  }

  noteOutput(connection: Connection): void {
    if (connection.hasOutput) return;
    connection.hasOutput = true;
    this.withOutput.push(connection);
    this.schedule();
  }

  schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    realTimers.setImmediate(this.turn);
  }

  /** Runs `work` and hands its writes to the log. Returns the reason if the log could not take them. */
  commit(work: () => void): unknown {
    const { engine } = this.server.store;
    const wasWritable = engine.writeRefusal() === undefined;
    try {
      this.server.store.commitTogether(work);
    } catch (error) {
      return error;
    }
    return wasWritable ? engine.writeRefusal() : undefined;
  }

  /** Sends what is due now, without running any request. */
  flush(): void {
    this.releaseOutput(this.commit(() => {}));
  }

  private releaseOutput(failure: unknown): void {
    this.server.replication.catchUp();
    const connections = this.withOutput;
    this.withOutput = [];
    for (const connection of connections) {
      if (connection.hasWritten && failure !== undefined) connection.takeBackReplies(notLogged(failure));
      connection.hasOutput = connection.hasWritten = false;
      connection.releaseOutput();
    }
  }

  private readonly turn = (): void => {
    if (this.server.store.isClosed) return; // Closing has sent the last replies.
    this.releaseOutput(this.commit(this.runRequests));
    this.isScheduled = false;
    if (this.runnable.length > 0 || this.withOutput.length > 0) this.schedule();
  };

  private readonly runRequests = (): void => {
    this.server.blocking.serveReadyKeys();
    const connections = this.runnable;
    this.runnable = [];
    for (const connection of connections) {
      connection.isAwake = false;
      connection.runRequests();
    }
  };
}

const notLogged = (failure: unknown): CommandError =>
  new CommandError(`MISCONF The write ran, but may not survive a restart: ${messageOf(failure)}`);
