/**
 * One process's time as the directory's owner, from the lock that it won until it lets go.
 *
 * It listens before it loads and until its files are closed, so that guests can tell a busy owner from a frozen one.
 */

import { CorruptFileError, codeOf, messageOf } from "../base/errors.js";
import { monotonicMs, realTimers } from "../base/slices.js";
import { EBBDB_VERSION } from "../base/version.js";
import type { Config, Options } from "../config/config.js";
import type { Settings } from "../config/settings.js";
import { onProcessExit } from "../directory/guard/exit-hooks.js";
import type { DirectoryLock } from "../directory/guard/lock.js";
import type { Persistence } from "../directory/persistence.js";
import { asDiskError } from "../disk/errors.js";
import { ignoreError } from "../disk/files.js";
import { networkAtFirstUse } from "../server/open.js";
import type { Network } from "../store/network.js";
import { Store } from "../store/store.js";
import { Executor } from "./executor.js";
import { encodeFrame } from "./frames.js";
import { GuestLink, type Reception } from "./guest-link.js";
import { type Listener, listenFor } from "./local-socket.js";
import { type Briefing, PROTOCOL_VERSION } from "./protocol.js";
import * as files from "./rendezvous.js";
import { FILE_NAMES, pick, StatedOptions, type Statement } from "./statements.js";

const WATCH_MS = 500;
/** How long a guest that waited for the load may take to make its first call, before the owner may leave all the same. */
const FIRST_CALL_MS = 2000;
const FIRST_CALL_POLL_MS = 2;
/** How long the guests of the last owner have to follow, before others may load the keys that they had claimed. */
const FOLLOW_MS = 2000;

export interface OwnerOptions {
  readonly dir: string;
  /** What the owner's own caller gave, and what that comes to. */
  readonly given: Options;
  readonly config: Config;
  readonly statement: Statement;
  /** Those of the last owner that served this member. */
  readonly fileNames: Partial<Settings>;
  /** The process is ending, and this is the last moment for the owner's own calls. */
  beforeExit(): void;
}

export class Owner implements Reception {
  readonly id = files.randomId();
  executor: Executor | undefined = undefined;
  /** Resolves when the directory has been let go, for whatever reason, with whether its files hold every write. */
  readonly ended: Promise<boolean>;
  readonly #guests = new Set<GuestLink>();
  readonly #options: StatedOptions;
  #network: Network | undefined = undefined;
  #firstCalls: Promise<void> = Promise.resolve();
  #listener: Listener | undefined = undefined;
  #card: files.OwnerCard | undefined = undefined;
  #leaving: Promise<void> | undefined = undefined;
  #mending: Promise<void> | undefined = undefined;
  #hasEnded = false;
  #onEnded!: (isSaved: boolean) => void;
  readonly #watch = realTimers.setInterval(() => this.#onTimePassed(), WATCH_MS).unref();
  readonly #removeExitHook = onProcessExit(() => this.#onExit());

  constructor(
    private readonly lock: DirectoryLock,
    private readonly options: OwnerOptions,
  ) {
    this.#options = new StatedOptions(options.dir, options.config);
    this.ended = new Promise((resolve) => (this.#onEnded = resolve));
  }

  get dir(): string {
    return this.options.dir;
  }

  /** Listens, loads the data, and serves. If it fails, the directory has been let go. */
  async open(): Promise<Executor> {
    const { dir, given, fileNames } = this.options;
    const startMs = monotonicMs();
    let store: Store | undefined;
    try {
      await this.#publish();
      const config = this.#options.configFor(this.#statements, fileNames);
      // We let go of the lock ourselves, after the last word to the guests.
      store = await Store.open(given, { config, lock: { ...this.lock, release: ignoreError } });
      this.#network = networkAtFirstUse(store);
      if (config.settings.replicaOf !== undefined) await this.#network.replicaOf(config.settings.replicaOf);
      await this.#applyOptions(store);
    } catch (error) {
      await store?.close({ save: false }).catch(ignoreError);
      // Each guest would otherwise load as far, in its turn, to find the same.
      if (error instanceof CorruptFileError) for (const guest of this.#guests) guest.announceDamage(error);
      this.#letGo(true);
      throw asDiskError(error, `Could not share ${dir}`, "Check that this process may create files and sockets there.");
    }
    const executor = new Executor(store, dir, () => (this.lock.isHeld() ? undefined : this.#mend()));
    executor.claims.inherit(files.takeNote(dir, files.LOADS_NAME) ?? []);
    realTimers.setTimeout(() => this.#forgetAbsentMembers(executor), FOLLOW_MS).unref();
    store.events.on("diskError", ({ error }) => this.#leaveIfLost(error), { isInternal: true });
    store.events.on("shutdown", () => this.#leaveNow().catch(ignoreError), { isInternal: true });
    this.executor = executor;
    for (const guest of this.#guests) if (guest.statement !== undefined) this.onJoined(guest);
    this.#firstCalls = this.#awaitFirstCalls([...this.#guests], monotonicMs() - startMs);
    return executor;
  }

  briefingFor(statement: Statement): Briefing {
    const { config, persistence } = (this.executor as Executor).store;
    return {
      ownerId: this.id,
      recovery: (persistence as Persistence).recovery,
      fileNames: pick(config.settings, FILE_NAMES),
      problems: this.#options.problemsOf(statement, config),
    };
  }

  /** Closes the store and hands the directory on. */
  async leave(): Promise<void> {
    await this.#firstCalls;
    return this.#leaveNow();
  }

  onJoined(link: GuestLink): void {
    // A guest that took us for frozen has hung up. What it had sent must not run after what it sends now.
    for (const earlier of this.#guests) {
      if (earlier === link) break;
      if (earlier.memberId === link.memberId) earlier.end();
    }
    if (this.executor === undefined) return;
    void this.#applyOptions(this.executor.store).then(() => {
      if (this.#leaving === undefined) link.announceReady(this.briefingFor(link.statement as Statement));
    });
  }

  onEnded(link: GuestLink): void {
    this.#guests.delete(link);
    this.executor?.forget(link);
    if (this.executor !== undefined && link.statement !== undefined) void this.#applyOptions(this.executor.store);
  }

  get #statements(): Statement[] {
    return [this.options.statement, ...Array.from(this.#guests).flatMap(({ statement }) => statement ?? [])];
  }

  async #applyOptions(store: Store): Promise<void> {
    if (this.#leaving !== undefined || this.#hasEnded || store.isClosed) return;
    await this.#options.apply(this.#statements, store, this.#network as Network);
    const cause = this.#options.listenFailure;
    if (cause !== undefined && !store.isClosed) store.warnings.warn("SHARED_LISTEN", messageOf(cause), { cause });
  }

  /**
   * Short runs that start together would otherwise each load all the data, one after another. So the owner stays for the
   * first calls of those who waited, and for more of them as long as that is quicker than a load. It keeps the process alive.
   */
  async #awaitFirstCalls(waiters: readonly GuestLink[], loadMs: number): Promise<void> {
    const readyAtMs = monotonicMs();
    const isExpected = ({ hasCalled, expectedUntilMs }: GuestLink): boolean =>
      monotonicMs() < Math.min(expectedUntilMs, readyAtMs + (hasCalled ? loadMs : FIRST_CALL_MS));
    while (waiters.some(isExpected)) await new Promise((done) => realTimers.setTimeout(done, FIRST_CALL_POLL_MS));
  }

  #leaveNow(): Promise<void> {
    this.executor?.stop();
    this.#leaving ??= Promise.resolve(this.executor?.store.close()).then(
      () => this.#letGo(true),
      (error: unknown) => {
        this.#letGo(false);
        throw error;
      },
    );
    return this.#leaving;
  }

  #leaveIfLost(error: unknown): void {
    if (codeOf(error) === "DIRECTORY_LOST") this.#leaveNow().catch(ignoreError);
  }

  async #publish(): Promise<void> {
    const { dir } = this;
    this.#listener?.close();
    this.#listener = undefined;
    files.removeLeftovers(dir);
    const listener = await listenFor(dir, (socket) => {
      if (this.#card === undefined) socket.destroy();
      else this.#guests.add(new GuestLink(socket, this.#card, this));
    });
    if (this.#hasEnded) return listener.close();
    this.#listener = listener;
    this.#writeCard(listener.address);
  }

  #writeCard(address: string): void {
    const card = { protocol: PROTOCOL_VERSION, version: EBBDB_VERSION, pid: process.pid, address };
    this.#card = { ...card, guestToken: files.newToken(), ownerToken: files.newToken() };
    try {
      files.writeCard(this.dir, this.#card);
    } catch (error) {
      if (codeOf(error) !== "ENOSPC" && codeOf(error) !== "EDQUOT") throw error;
      // A named pipe is open to other users, so there the tokens stay, and guests must wait for space.
      if (process.platform !== "win32") this.#card = { ...card, guestToken: "", ownerToken: "" };
    }
  }

  #forgetAbsentMembers({ claims }: Executor): void {
    const present = new Set([this.options.statement.memberId, ...Array.from(this.#guests, (guest) => guest.memberId)]);
    for (const memberId of claims.memberIds) if (!present.has(memberId)) claims.forget(memberId);
  }

  #onTimePassed(): void {
    for (const guest of this.#guests) guest.onTimePassed(WATCH_MS);
    if (this.executor === undefined || this.#leaving !== undefined) return;
    if (this.#options.hasAbsentees || this.#options.listenFailure) void this.#applyOptions(this.executor.store);
    void this.#mend();
  }

  /** It never rejects. After any failure but a lost directory, the next look tries again. */
  #mend(): Promise<void> {
    this.#mending ??= this.#stayFindable()
      .catch((error: unknown) => this.#leaveIfLost(error))
      .then(() => (this.#mending = undefined));
    return this.#mending;
  }

  /** People and cleaners remove files. Newcomers would then start a second cache, or wait for a socket that is gone. */
  async #stayFindable(): Promise<void> {
    if (!this.lock.isHeld()) await this.executor?.store.persistence?.checkPlace();
    if (this.#leaving !== undefined || !this.lock.isHeld()) return;
    if (!this.#listener?.isReachable()) await this.#publish();
    else if (files.readCard(this.dir)?.address !== this.#listener.address) this.#writeCard(this.#listener.address);
  }

  #onExit(): void {
    const { executor } = this;
    let isSaved = true;
    try {
      if (executor !== undefined) {
        this.options.beforeExit();
        executor.stop();
        executor.store.persistence?.saveBeforeExit();
      }
    } catch {
      isSaved = false; // Throwing here would change the process's exit code.
    }
    const persistence = executor?.store.persistence;
    // A log with a fault vouches for nothing. One that is only unfinished has a dump in its place by now.
    if (persistence?.writeRefusal() !== undefined && !persistence.awaitsNewLog) executor?.releaseHeld(false);
    // The lock ends with the process, after the log's own last sync.
    this.#sayGoodbye(isSaved);
  }

  #sayGoodbye(isSaved: boolean): void {
    this.#hasEnded = true;
    const { executor, dir } = this;
    executor?.changes.end();
    executor?.releaseHeld(isSaved);
    executor?.claims.forget(this.options.statement.memberId);
    const loads = executor?.claims.bequeath() ?? [];
    if (this.lock.isHeld()) {
      if (loads.length > 0) files.leaveNote(dir, files.LOADS_NAME, encodeFrame(loads));
      files.removeCard(dir);
    }
    this.#listener?.close();
    for (const guest of this.#guests) guest.dismiss(isSaved);
  }

  #letGo(isSaved: boolean): void {
    realTimers.clearInterval(this.#watch);
    this.#removeExitHook();
    try {
      this.#sayGoodbye(isSaved);
    } finally {
      this.lock.release();
      this.#onEnded(isSaved);
    }
  }
}
