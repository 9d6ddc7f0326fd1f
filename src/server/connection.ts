/** One client: its socket, what it has asked for, and the limits on what it may make us hold. */
import type { Socket } from "node:net";
import type { ByteString } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { MAX_TIMER_MS, monotonicMs, realTimers } from "../base/slices.js";
import type { Args, DeclaredCommand } from "../engine/command-table.js";
import { Session } from "../engine/session.js";
import { RespError } from "../resp/reader.js";
import type { Reply } from "../resp/reply.js";
import { nothingHeld } from "./client-memory.js";
import { dispatch, isPausedFor } from "./dispatch.js";
import type { Peer } from "./peer.js";
import { MAX_STALL_MS, Output } from "./protocol/output.js";
import { ReplySequence, writeReply } from "./protocol/reply-writer.js";
import { RequestReader } from "./protocol/request-reader.js";
import { Subscriptions } from "./pubsub.js";
import { Replica } from "./replication/replica.js";
import type { ServerState } from "./server-state.js";

/** Why a connection's next request must wait. */
export interface Wait {
  /** 0 or absent waits for ever. */
  readonly timeoutMs?: number;
  /** The reply if time runs out. Only a wait that has one can be ended by CLIENT UNBLOCK. */
  readonly timeoutReply?: () => Reply;
  /** Runs however the wait ends. */
  readonly onEnd?: () => void;
}

/** After this long on one client's pipeline, the other clients and the host's own code get their turn. */
const MAX_RUN_MS = 2;
/** With this much input ready to run, we stop reading, and TCP slows the sender. */
const READ_AHEAD_BYTES = 1024 * 1024;
/** With this much output unread, a client's further requests wait. */
const MAX_UNREAD_BYTES = 64 * 1024 * 1024;
/** The limit on both input and output for a client that has yet to give the password. */
const MAX_BYTES_BEFORE_AUTH = 256 * 1024;
/** What the reader can hold, whatever the settings allow. */
const MAX_INPUT_BYTES = 2 ** 31 - 1;

export class Connection {
  readonly session: Session;
  readonly output: Output;
  readonly subscriptions = new Subscriptions();
  readonly replica: Replica;
  readonly openedAtMs = monotonicMs();
  activeAtMs = this.openedAtMs;
  name: ByteString = "";
  readonly library = { name: "", version: "" };
  isAuthenticated: boolean;
  /** How many of the next requests get no reply, for CLIENT REPLY. */
  repliesToSkip = 0;
  /** The command that is running, or ran last. Inside a transaction that is EXEC. */
  command: DeclaredCommand | undefined = undefined;
  /** Bytes of the heap, as ClientMemory counts them. */
  readonly held = nothingHeld();
  wait: Wait | undefined = undefined;
  closesAfterReply = false;
  isClosing = false;
  // The turn loop's notes.
  isAwake = false;
  hasOutput = false;
  hasWritten = false;

  private readonly reader = new RequestReader();
  private pausedRequest: Args | undefined = undefined;
  private waitTimer: NodeJS.Timeout | undefined = undefined;
  private isInputEnded = false;
  private isDropped = false;
  private isReadingPaused = false;
  private overSoftLimitSinceMs: number | undefined = undefined;

  constructor(
    readonly server: ServerState,
    readonly socket: Socket,
    readonly peer: Peer,
    readonly id: number,
  ) {
    this.session = new Session(server.store.engine);
    this.session.replyBudget = server.replyBudget;
    this.session.withRealName = server.renames?.resolve.bind(server.renames);
    this.output = new Output(socket);
    this.replica = new Replica(this);
    this.isAuthenticated = !server.settings.requirepass;
    socket.on("data", (chunk: Buffer) => this.receive(chunk));
    socket.on("drain", () => {
      this.output.pump();
      server.turns.wake(this);
    });
    socket.on("end", () => {
      this.isInputEnded = true;
      server.turns.wake(this);
    });
    socket.on("close", () => this.leave());
  }

  /** Removing the password does not let in a stranger who had connected and not given it. */
  get needsAuth(): boolean {
    return !this.isAuthenticated && (Boolean(this.server.settings.requirepass) || !this.peer.isLocal);
  }

  /** RESP2 cannot tell a message from a reply. */
  get isRestrictedToPubSub(): boolean {
    return this.subscriptions.count > 0 && this.session.protocol === 2;
  }

  get kind(): "normal" | "replica" | "pubsub" {
    if (this.replica.state !== undefined) return "replica";
    return this.subscriptions.count > 0 ? "pubsub" : "normal";
  }

  /** Whether it was the other side that ended the connection. */
  get hasPeerLeft(): boolean {
    return this.isInputEnded || (this.socket.destroyed && !this.isDropped);
  }

  /** The memory held for requests that have not run. */
  get inputBytes(): number {
    return this.reader.unreadBytes + this.held.queued;
  }

  /** Queues a reply or a message for the end of the turn. A replica's socket carries only the replication stream. */
  send(reply: Reply): void {
    if (this.isClosing || this.replica.state !== undefined) return;
    writeReply(this.output, reply, this.session.protocol);
    this.server.turns.noteOutput(this);
  }

  /** Answers the current request, unless the client has turned replies off. Pub/sub confirmations are no replies. */
  reply(reply: Reply): void {
    if (reply instanceof CommandError) this.server.activity.countError(reply);
    if (this.repliesToSkip === 0 || reply instanceof ReplySequence) this.send(reply);
    if (this.repliesToSkip > 0) this.repliesToSkip--;
    if (this.closesAfterReply) this.close();
  }

  /** Notes that this turn's replies speak of a write. */
  noteWrite(): void {
    this.hasWritten = true;
    this.server.turns.noteOutput(this);
  }

  /** Holds back the reply to the running command, and all later requests, until `resume`. */
  suspend(wait: Wait): void {
    this.wait = wait;
    if (wait.timeoutMs) this.timeOutAt(monotonicMs() + wait.timeoutMs);
  }

  resume(reply: Reply): void {
    this.endWait();
    this.reply(reply);
    this.activeAtMs = monotonicMs();
    this.server.turns.wake(this);
  }

  runRequests(): void {
    try {
      this.runWhileAble();
    } catch (error) {
      if (error instanceof RespError) {
        this.send(new CommandError(`ERR Protocol error: ${error.message}`));
        this.report(`protocol error: ${error.message}`);
      } else this.server.store.events.emit("serverError", { error });
      this.close();
    }
    if (this.isReadingPaused && !this.isAwake) {
      this.isReadingPaused = false;
      this.socket.resume();
    }
  }

  releaseOutput(): void {
    if (this.isClosing) this.output.end();
    else {
      this.output.release();
      if (this.output.pendingBytes > 0) this.checkOutputLimits();
    }
  }

  /** Replaces this turn's replies by one error, and closes, since replies no longer match requests. */
  takeBackReplies(error: CommandError): void {
    this.output.discardUnreleased();
    writeReply(this.output, error, this.session.protocol);
    this.close();
  }

  /** Runs nothing more, and ends the connection once its replies are out. */
  close(): void {
    this.leave();
    this.server.turns.noteOutput(this);
  }

  /** Ends the connection at once. */
  drop(reason?: string): void {
    if (this.socket.destroyed) return;
    if (reason !== undefined) this.report(reason);
    this.isDropped = true;
    this.socket.destroy();
    this.output.discardUnreleased();
    this.leave();
  }

  /** Applies the limits that time alone can break. */
  checkTimeouts(nowMs: number): void {
    const { timeout } = this.server.settings;
    const isWaitingOnUs = this.kind !== "normal" || this.wait !== undefined || this.server.activity.monitors.has(this);
    if (timeout > 0 && !isWaitingOnUs && this.pausedRequest === undefined && nowMs - this.activeAtMs > timeout * 1000) {
      this.drop(`idle for more than ${timeout} s (timeout)`);
    } else if (this.isBackedUp && nowMs - Math.max(this.activeAtMs, this.output.progressAtMs) > MAX_STALL_MS) {
      this.drop(`read none of its replies for ${MAX_STALL_MS / 1000} s`);
    } else this.checkOutputLimits();
  }

  checkOutputLimits(): void {
    const { pendingBytes } = this.output;
    const { hardBytes, softBytes, softSeconds } = this.server.settings.clientOutputBufferLimit[this.kind];
    if (softBytes === 0 || pendingBytes <= softBytes) this.overSoftLimitSinceMs = undefined;
    else this.overSoftLimitSinceMs ??= monotonicMs();
    const isOverSoftLimit =
      this.overSoftLimitSinceMs !== undefined && monotonicMs() - this.overSoftLimitSinceMs > softSeconds * 1000;
    // A replica that resumes is handed up to the whole backlog at once, and must not be dropped for that.
    const mostBytes = Math.max(hardBytes, this.kind === "replica" ? this.server.settings.replBacklogSize : 0);
    if (isOverSoftLimit || (hardBytes > 0 && pendingBytes > mostBytes)) {
      this.server.activity.counters.outputLimitDrops++;
      this.drop(`${pendingBytes} bytes of output unread (client-output-buffer-limit ${this.kind})`);
    } else if (this.needsAuth && pendingBytes > MAX_BYTES_BEFORE_AUTH) this.drop("too much output unread before AUTH");
  }

  private get isBackedUp(): boolean {
    return this.output.pendingBytes > MAX_UNREAD_BYTES && this.replica.state === undefined;
  }

  private receive(chunk: Buffer): void {
    if (this.isClosing) return;
    const isBehind = this.isAwake;
    if (this.reader.unreadBytes + chunk.length > MAX_INPUT_BYTES) {
      this.drop(`more than ${MAX_INPUT_BYTES} bytes of requests waiting`);
      return;
    }
    this.reader.push(chunk);
    this.server.turns.wake(this);
    if (isBehind && this.reader.unreadBytes > (this.needsAuth ? 0 : READ_AHEAD_BYTES)) {
      this.isReadingPaused = true;
      this.socket.pause();
    }
  }

  private runWhileAble(): void {
    const { server, reader } = this;
    const startMs = monotonicMs();
    this.activeAtMs = startMs;
    for (let nowMs = startMs; this.wait === undefined && !this.isBackedUp; ) {
      if (this.isClosing || server.store.isClosed) return;
      const args = this.pausedRequest ?? reader.next(this.needsAuth, server.settings.protoMaxBulkLen);
      this.pausedRequest = args !== undefined && server.pause.isOn && isPausedFor(this, args) ? args : undefined;
      if (this.pausedRequest !== undefined) break;
      if (args === undefined) {
        if (this.isInputEnded) this.close();
        break;
      }
      nowMs = dispatch(this, args, nowMs);
      if (nowMs - startMs > MAX_RUN_MS) {
        server.turns.wake(this);
        break;
      }
    }
    // An element popped for a client that has gone would be lost.
    if (this.isInputEnded && this.wait?.timeoutReply !== undefined) this.close();
    if (this.inputBytes > (this.needsAuth ? MAX_BYTES_BEFORE_AUTH : server.settings.clientQueryBufferLimit)) {
      this.checkInputLimit();
    }
  }

  /** Requests that only wait for their turn do not count: `receive` has bounded those. */
  private checkInputLimit(): void {
    if (this.isAwake && this.held.queued <= this.server.settings.clientQueryBufferLimit) return;
    this.server.activity.counters.inputLimitDrops++;
    this.drop(`${this.inputBytes} bytes of requests waiting (client-query-buffer-limit)`);
  }

  private timeOutAt(deadlineMs: number): void {
    const leftMs = deadlineMs - monotonicMs();
    this.waitTimer = realTimers.setTimeout(
      () => {
        if (monotonicMs() < deadlineMs) this.timeOutAt(deadlineMs);
        else this.resume(this.wait?.timeoutReply?.() ?? null);
      },
      Math.min(Math.ceil(leftMs), MAX_TIMER_MS),
    );
  }

  private endWait(): void {
    const { wait } = this;
    this.wait = undefined;
    realTimers.clearTimeout(this.waitTimer);
    wait?.onEnd?.();
  }

  report(reason: string): void {
    this.server.store.events.emit("clientDropped", { address: this.peer.address, reason });
  }

  private leave(): void {
    if (this.isClosing) return;
    this.isClosing = true;
    this.endWait();
    this.session.queue = undefined;
    this.session.unwatchAll();
    this.server.remove(this);
  }
}
