/**
 * One caller's place among the processes that share a directory: it finds or becomes the owner, and gets calls there.
 *
 * The lock elects, and the socket only carries traffic. `#takePart` is the whole life: be a guest while an owner answers,
 * else try the lock, else wait; and begin again whenever an owner goes. Calls wait in one queue throughout.
 */
import { existsSync } from "node:fs";
import { ClosedError, ConfigError } from "../base/errors.js";
import { monotonicMs, realTimers } from "../base/slices.js";
import { EBBDB_VERSION } from "../base/version.js";
import type { Options } from "../config/config.js";
import { type DirectoryLock, LockHolder, tryLockDirectory } from "../directory/guard/lock.js";
import { asDiskError, LockedError } from "../disk/errors.js";
import type { FileSystem } from "../disk/file-system.js";
import { ensureDirectory } from "../disk/files.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import type { Database } from "../engine/database.js";
import type { Reply } from "../resp/reply.js";
import { Calls } from "./calls.js";
import { OwnerError } from "./errors.js";
import { OwnCalls } from "./own-calls.js";
import { Owner } from "./owner.js";
import { type Guest, OwnerLink } from "./owner-link.js";
import { type Op, PROTOCOL_VERSION } from "./protocol.js";
import { type OwnerCard, randomId, readCard } from "./rendezvous.js";
import { Watchdog } from "./watchdog.js";

const LAST_POLL_MS = 25;
/** For a moment, the lock's file and the card may be empty, or still a dead holder's. */
const STALE_FILES_MS = 250;
/** A load that failed is costly and will fail again, so its error stands for a time that doubles. */
const FIRST_FAILURE_MS = 1000;
const LAST_FAILURE_MS = 30_000;

/** Taken now, so that a test's fake timers do not stop calls. */
const { nextTick } = process;

export interface MemberOptions {
  readonly dir: string;
  readonly fileSystem: FileSystem;
  readonly storeOptions: Options;
  readonly lockTimeoutMs: number;
  readonly commandTimeoutMs: number;
}

type State =
  | { readonly kind: "idle"; readonly failure?: { readonly error: Error; readonly untilMs: number } }
  | { readonly kind: "seeking" }
  /** A shared owner on this machine has the lock, and no socket of its answers yet. */
  | { readonly kind: "expecting"; readonly pid: number | undefined }
  | { readonly kind: "guest"; readonly link: OwnerLink }
  | { readonly kind: "loading" }
  | { readonly kind: "owner"; readonly owner: Owner; readonly own: OwnCalls };

export class Member implements Guest {
  readonly id = randomId();
  readonly dir: string;
  readonly commandTimeoutMs: number;
  readonly calls = new Calls(() => this.#afterCallsSettled());
  #state: State = { kind: "idle" };
  readonly #watchdog: Watchdog;
  #takingPart: Promise<void> = Promise.resolve();
  #failureMs = FIRST_FAILURE_MS;
  #isSendScheduled = false;
  #closing: Promise<void> | undefined = undefined;
  #onDrained: (() => void) | undefined = undefined;
  #hasLeft = false;

  constructor(private readonly options: MemberOptions) {
    this.dir = options.dir;
    this.commandTimeoutMs = options.commandTimeoutMs;
    this.#watchdog = new Watchdog(options.commandTimeoutMs, () => this.#onTick());
  }

  get isOwner(): boolean {
    return this.#state.kind === "owner" && !this.#hasLeft;
  }

  get localDatabase(): Database | undefined {
    return this.#state.kind === "owner" && !this.isClosed ? this.#state.own.localDatabase : undefined;
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  checkOpen(): void {
    if (this.isClosed) throw new ClosedError("The cache is closed. Call openShared() for a new one.");
  }

  call(op: Op, payload: readonly Reply[]): Promise<Reply> {
    return new Promise((resolve, reject) => {
      this.checkOpen();
      const state = this.#state;
      if (state.kind === "idle") {
        if (state.failure !== undefined && monotonicMs() < state.failure.untilMs) throw state.failure.error;
        this.#takingPart = this.#takePart();
      }
      this.#watchdog.keepAlive(true);
      this.calls.add({ op, payload, resolve, reject, tick: this.#watchdog.tick, next: undefined });
      this.#scheduleSend();
    });
  }

  /** Waits for the calls that were made, then leaves. */
  close(): Promise<void> {
    this.#closing ??= Promise.resolve().then(() => this.#leave());
    return this.#closing;
  }

  onHeard(): void {
    this.#watchdog.reset();
  }

  async #leave(): Promise<void> {
    const drained = new Promise<void>((resolve) => (this.#onDrained = resolve));
    this.#afterCallsSettled();
    await drained;
    this.#hasLeft = true;
    const state = this.#state;
    this.#watchdog.keepAlive(true);
    try {
      if (state.kind === "guest") state.link.end();
      else if (state.kind === "owner") await state.owner.leave();
      await this.#takingPart;
    } finally {
      this.#watchdog.stop();
    }
  }

  async #takePart(): Promise<void> {
    try {
      this.#state = { kind: "seeking" };
      await this.#makeDirectory();
      while (!this.#hasLeft) {
        const lock = await this.#seek();
        if (lock !== undefined) await this.#own(lock);
        else if (!existsSync(this.dir)) {
          if (this.calls.isEmpty) break; // Whoever removed the directory would not expect it back for nothing.
          await this.#makeDirectory();
        }
      }
      this.#state = { kind: "idle" };
    } catch (cause) {
      const nextStep = "Check that it is a directory that this process may write to, on a disk with space.";
      const error = asDiskError(cause, `Could not open ${this.dir}`, nextStep) as Error;
      const standsMs = error instanceof LockedError || error instanceof OwnerError ? 0 : this.#failureMs;
      this.#failureMs = Math.min(this.#failureMs + standsMs, LAST_FAILURE_MS);
      this.#state = { kind: "idle", failure: { error, untilMs: monotonicMs() + standsMs } };
      this.calls.failUpTo(Number.POSITIVE_INFINITY, error);
    }
  }

  async #makeDirectory(): Promise<void> {
    await ensureDirectory(this.options.fileSystem, this.dir);
    if (this.options.fileSystem === nodeFileSystem || existsSync(this.dir)) return;
    throw new ConfigError("openShared() needs a fileSystem on the real disk, where other processes can find it.");
  }

  /** Returns with the lock, after a time as a guest, or if the directory is gone. */
  async #seek(): Promise<DirectoryLock | undefined> {
    const { dir, fileSystem, lockTimeoutMs } = this.options;
    let refusedSinceMs: number | undefined;
    this.#state = { kind: "seeking" };
    for (let pauseMs = 1; !this.#hasLeft; pauseMs = Math.min(2 * pauseMs, LAST_POLL_MS)) {
      // The owner comes first: it may be alive and about to retake a lock whose file was removed.
      const card = readCard(dir);
      if (card?.protocol === PROTOCOL_VERSION && (await this.#visit(card))) return undefined;
      if (this.#hasLeft || !existsSync(dir)) return undefined;
      const holder = tryLockDirectory(fileSystem, dir, { isShared: true });
      if (!(holder instanceof LockHolder)) return holder;
      const isOtherRelease = holder.isShared && card?.protocol !== PROTOCOL_VERSION && card?.pid === holder.pid;
      const willServe = holder.isShared && holder.isOnThisHost && !isOtherRelease;
      this.#state = willServe ? { kind: "expecting", pid: holder.pid } : { kind: "seeking" };
      if (willServe) refusedSinceMs = undefined;
      else {
        refusedSinceMs ??= monotonicMs();
        if (monotonicMs() - refusedSinceMs >= Math.max(lockTimeoutMs, STALE_FILES_MS)) {
          throw isOtherRelease && card ? this.#incompatible(card) : holder.refusal(dir, { isShared: true });
        }
      }
      await new Promise((resolve) => realTimers.setTimeout(resolve, pauseMs).unref());
    }
    return undefined;
  }

  /** Stays with an owner until one of us hangs up. Returns whether it was one. */
  async #visit(card: OwnerCard): Promise<boolean> {
    const link = new OwnerLink(card, this, () => this.#onServed());
    const before = this.#state;
    this.#state = { kind: "guest", link };
    await Promise.all([link.connect(), link.ended]);
    this.#state = before;
    return link.wasWelcomed;
  }

  async #own(lock: DirectoryLock): Promise<void> {
    this.#state = { kind: "loading" };
    const owner = new Owner(lock, { ...this.options, id: this.id, beforeExit: () => own.runAll() });
    const own = new OwnCalls(this.id, this.calls, await owner.open(), () => this.#sendNow());
    this.#state = { kind: "owner", owner, own };
    if (this.#hasLeft) return owner.leave();
    this.#onServed();
    await owner.ended;
    this.#state = { kind: "seeking" };
    this.calls.takeBack();
  }

  #onServed(): void {
    this.#failureMs = FIRST_FAILURE_MS;
    this.#scheduleSend();
  }

  /** Once the running code and its promises are through, so that calls made together travel together. */
  #scheduleSend(): void {
    if (this.#isSendScheduled || this.calls.sentCount > 0) return;
    this.#isSendScheduled = true;
    nextTick(this.#sendAsScheduled);
  }

  readonly #sendAsScheduled = (): void => {
    this.#isSendScheduled = false;
    this.#sendNow();
  };

  #sendNow(): void {
    const state = this.#state;
    if (state.kind === "guest") state.link.send();
    else if (state.kind === "owner") state.own.send();
  }

  #afterCallsSettled(): void {
    const { calls } = this;
    if (this.#onDrained !== undefined) calls.endWaitsForLoads();
    if (calls.first !== undefined) this.#scheduleSend();
    else if (calls.isEmpty && !this.#hasLeft) {
      this.#watchdog.keepAlive(false);
      this.#onDrained?.();
    }
  }

  #onTick(): void {
    const state = this.#state;
    const watchdog = this.#watchdog;
    if (this.calls.isEmpty && !this.#hasLeft) watchdog.stop();
    else if (state.kind !== "guest" && state.kind !== "expecting") watchdog.reset();
    else if (this.calls.oldestTick <= watchdog.overdueTick) this.#giveUpOnOverdueCalls(state);
    else if (state.kind === "guest") state.link.ping();
  }

  #giveUpOnOverdueCalls(state: State & { kind: "guest" | "expecting" }): void {
    const pid = state.kind === "guest" ? state.link.card.pid : state.pid;
    const silence = `did not answer for ${this.commandTimeoutMs} ms (commandTimeoutMs)`;
    // Bytes that wait in the socket would keep this process alive.
    if (state.kind === "guest") state.link.end(silence);
    const problem = `The owner of ${this.dir}, pid ${pid}, ${silence}. It holds the lock, so nobody can take over.`;
    const nextStep = "Let it go on, or end it: it may be stopped, in a debugger, or in a long computation.";
    this.calls.failUpTo(this.#watchdog.overdueTick, new OwnerError("OWNER_FROZEN", `${problem} ${nextStep}`, pid));
  }

  #incompatible({ pid, version, protocol }: OwnerCard): OwnerError {
    const theirs = `ebbdb ${String(version).replace(/[^ -~]/g, "?")} (protocol ${protocol})`;
    const problem = `The owner of ${this.dir}, pid ${pid}, runs ${theirs}, which ebbdb ${EBBDB_VERSION} (protocol ${PROTOCOL_VERSION}) cannot talk to.`;
    return new OwnerError("OWNER_INCOMPATIBLE", `${problem} Stop the processes of one release first.`, pid);
  }
}
