/**
 * One caller's place among the processes that share a directory: it finds or becomes the owner, and gets calls there.
 *
 * The lock elects, and the socket only carries traffic. `#takePart` is the whole life: be a guest while an owner answers,
 * else try the lock, else wait; and begin again whenever an owner goes. Calls wait in one queue throughout.
 */
import { existsSync } from "node:fs";
import type { ByteString } from "../base/bytes.js";
import { ClosedError, ConfigError } from "../base/errors.js";
import type { MaybePromise } from "../base/maybe-promise.js";
import { monotonicMs, realTimers } from "../base/slices.js";
import { EBBDB_VERSION } from "../base/version.js";
import type { Config, Options } from "../config/config.js";
import { type DirectoryLock, LockHolder, tryLockDirectory } from "../directory/guard/lock.js";
import type { Recovery } from "../directory/persistence.js";
import { asDiskError, LockedError } from "../disk/errors.js";
import type { FileSystem } from "../disk/file-system.js";
import { ensureDirectory } from "../disk/files.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import type { Database } from "../engine/database.js";
import type { Session } from "../engine/session.js";
import type { Reply } from "../resp/reply.js";
import { Copies } from "../store/calls/copies.js";
import { Calls } from "./calls.js";
import { OwnerError } from "./errors.js";
import type { Executor } from "./executor.js";
import { GuestCopies } from "./guest-copies.js";
import { OwnCalls, Turn } from "./own-calls.js";
import { Owner } from "./owner.js";
import { type Guest, OwnerLink } from "./owner-link.js";
import { type Briefing, type Op, PROTOCOL_VERSION } from "./protocol.js";
import { type OwnerCard, randomId, readCard, standInCard } from "./rendezvous.js";
import { type Posting, post, type Statement, statementOf } from "./statements.js";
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
  readonly given: Options;
  readonly config: Config;
  /** An adapter's, which hold while nobody states otherwise. */
  readonly defaults: Config | undefined;
  readonly now: () => number;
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
  | { readonly kind: "owner"; readonly owner: Owner; readonly executor: Executor; readonly own: OwnCalls };

export class Member implements Guest {
  readonly id = randomId();
  readonly dir: string;
  readonly commandTimeoutMs: number;
  readonly calls = new Calls(() => this.#afterCallsSettled());
  readonly copies: GuestCopies;
  readonly statement: Statement;
  readonly #fileSystem: FileSystem;
  readonly #turn = new Turn(() => this.#sendNow());
  #posting: Posting | undefined = undefined;
  #briefing: Briefing | undefined = undefined;
  /** The owner that alone held writes of ours when we parted. If another serves us next, they are lost. */
  #unsavedWith: string | undefined = undefined;
  #hasLostWrites = false;
  /** When `catchUp` last ran. */
  #lookedAtMs = 0;
  #state: State = { kind: "idle" };
  readonly #watchdog: Watchdog;
  #takingPart: Promise<void> = Promise.resolve();
  #failureMs = FIRST_FAILURE_MS;
  #isSendScheduled = false;
  /** Whether the code that is running has made a call. */
  #hasNewCalls = false;
  #closing: Promise<void> | undefined = undefined;
  #onDrained: (() => void) | undefined = undefined;
  #hasLeft = false;

  constructor(private readonly options: MemberOptions) {
    this.dir = options.dir;
    this.commandTimeoutMs = options.commandTimeoutMs;
    this.statement = statementOf(this.id, options.given, options.config, options.defaults);
    this.#fileSystem = options.given.fileSystem ?? nodeFileSystem;
    const copies = new Copies(options.config.settings.maxCopyMemory, options.now);
    this.copies = new GuestCopies(this.dir, copies, this.calls, (take) => {
      return this.#state.kind === "guest" && this.#state.link.reportUse(take);
    });
    this.#watchdog = new Watchdog(options.commandTimeoutMs, () => this.#onTick());
  }

  get isOwner(): boolean {
    return this.#state.kind === "owner" && !this.#hasLeft;
  }

  get localDatabase(): Database | undefined {
    return this.#state.kind === "owner" && !this.isClosed ? this.#state.own.localDatabase : undefined;
  }

  /** The same, to run a read in. */
  get localSession(): Session | undefined {
    const db = this.localDatabase;
    return db !== undefined && this.#state.kind === "owner" ? this.#state.executor.sessionIn(db) : undefined;
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  get recovery(): Recovery {
    return (this.#state.kind === "owner" ? this.#state.executor.store.persistence : this.#briefing)
      ?.recovery as Recovery;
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
      this.#hasNewCalls = true;
      this.#scheduleSend();
    });
  }

  /**
   * Brings a guest's copies up to date, and says whether they may answer for the key. Calls that are made together run
   * in order, so there a hit never overtakes. Earlier ones hold it up only if they may write its key.
   */
  catchUp(key: ByteString): boolean {
    if (this.#hasNewCalls || this.#closing !== undefined) return false;
    this.#lookedAtMs = monotonicMs();
    return this.copies.catchUp(key, this.#lookedAtMs);
  }

  /** For a hit, just after `catchUp`. */
  deliver<Value>(value: Value): MaybePromise<Value> {
    return this.#turn.deliver(value, this.#lookedAtMs);
  }

  /** Throws, once, if writes that this member was told of have gone with an owner. */
  checkNothingLost(job: string): void {
    if (!this.#hasLostWrites) return;
    this.#hasLostWrites = false;
    throw new OwnerError(
      "OUTCOME_UNKNOWN",
      `${job}() has run, but may lack earlier writes. ${this.#lossOfWrites}`,
      undefined,
    );
  }

  /** Waits for the calls that were made, then leaves. */
  close(): Promise<void> {
    this.#closing ??= Promise.resolve().then(() => this.#leave());
    return this.#closing;
  }

  onHeard(): void {
    this.#watchdog.reset();
  }

  onServed(briefing: Briefing): void {
    const { warnings } = this.options.config;
    const isFirst = this.#briefing === undefined;
    if (isFirst && briefing.problems.length > 0) warnings.warn("SHARED_OPTIONS", briefing.problems.join(" "));
    if (this.#unsavedWith === briefing.ownerId) this.calls.noteUnsaved();
    else if (this.#unsavedWith !== undefined) {
      this.#hasLostWrites = true;
      warnings.warn("WRITES_LOST", this.#lossOfWrites);
    }
    this.#unsavedWith = undefined;
    this.#briefing = briefing;
    this.#failureMs = FIRST_FAILURE_MS;
    this.#scheduleSend();
  }

  onParted(isSaved: boolean): void {
    if (this.calls.takeUnsaved() && !isSaved) this.#unsavedWith = this.#briefing?.ownerId;
  }

  get #lossOfWrites(): string {
    return `An owner of ${this.dir} went without saving, so what this process wrote since the last save may be lost.`;
  }

  async #leave(): Promise<void> {
    const drained = new Promise<void>((resolve) => (this.#onDrained = resolve));
    this.#afterCallsSettled();
    await drained;
    this.#hasLeft = true;
    this.copies.reportUse();
    const state = this.#state;
    this.#watchdog.keepAlive(true);
    try {
      this.#posting?.release();
      if (state.kind === "guest") state.link.end();
      else if (state.kind === "owner") await state.owner.leave();
      await this.#takingPart;
    } finally {
      this.#posting?.release();
      this.copies.changes.stop();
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
    await ensureDirectory(this.#fileSystem, this.dir);
    if (this.#fileSystem === nodeFileSystem || existsSync(this.dir)) return;
    throw new ConfigError("openShared() needs a fileSystem on the real disk, where other processes can find it.");
  }

  /** Returns with the lock, after a time as a guest, or if the directory is gone. */
  async #seek(): Promise<DirectoryLock | undefined> {
    const { dir, lockTimeoutMs } = this.options;
    let refusedSinceMs: number | undefined;
    this.#state = { kind: "seeking" };
    if (!this.#posting?.isHeld()) {
      this.#posting?.release();
      this.#posting = post(dir, this.statement);
    }
    for (let pauseMs = 1; !this.#hasLeft; pauseMs = Math.min(2 * pauseMs, LAST_POLL_MS)) {
      // The owner comes first: it may be alive and about to retake a lock whose file was removed.
      const card = readCard(dir) ?? standInCard(dir);
      if (card?.protocol === PROTOCOL_VERSION && (await this.#visit(card))) return undefined;
      if (this.#hasLeft || !existsSync(dir)) return undefined;
      const holder = tryLockDirectory(this.#fileSystem, dir, { isShared: true });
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
    const link = new OwnerLink(card, this);
    const before = this.#state;
    this.#state = { kind: "guest", link };
    await Promise.all([link.connect(), link.ended]);
    this.#state = before;
    return link.wasWelcomed;
  }

  async #own(lock: DirectoryLock): Promise<void> {
    this.#state = { kind: "loading" };
    this.copies.changes.stop();
    const { statement } = this;
    const fileNames = this.#briefing?.fileNames ?? {};
    const owner = new Owner(lock, { ...this.options, statement, fileNames, beforeExit: () => own.runAll() });
    const executor = await owner.open();
    const own = new OwnCalls(this.id, this.calls, executor, this.#turn);
    this.#state = { kind: "owner", owner, executor, own };
    if (this.#hasLeft) return owner.leave();
    this.onServed(owner.briefingFor(statement));
    this.onParted(await owner.ended);
    this.#state = { kind: "seeking" };
    this.copies.onDoubt();
    this.calls.takeBack();
  }

  /** Once the running code and its promises are through, so that calls made together travel together. */
  #scheduleSend(): void {
    if (this.#isSendScheduled) return;
    this.#isSendScheduled = true;
    nextTick(this.#sendAsScheduled);
  }

  readonly #sendAsScheduled = (): void => {
    this.#isSendScheduled = this.#hasNewCalls = false;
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
    this.#watchdog.losePatience();
  }

  #incompatible({ pid, version, protocol }: OwnerCard): OwnerError {
    const theirs = `ebbdb ${String(version).replace(/[^ -~]/g, "?")} (protocol ${protocol})`;
    const problem = `The owner of ${this.dir}, pid ${pid}, runs ${theirs}, which ebbdb ${EBBDB_VERSION} (protocol ${PROTOCOL_VERSION}) cannot talk to.`;
    return new OwnerError("OWNER_INCOMPATIBLE", `${problem} Stop the processes of one release first.`, pid);
  }
}
