/**
 * One process's time as the directory's owner, from the lock that it won until it lets go.
 *
 * It listens before it loads and until its files are closed, so that guests can tell a busy owner from a frozen one.
 */

import { CorruptFileError, codeOf } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import { EBBDB_VERSION } from "../base/version.js";
import type { Options } from "../config/config.js";
import { onProcessExit } from "../directory/guard/exit-hooks.js";
import type { DirectoryLock } from "../directory/guard/lock.js";
import { asDiskError } from "../disk/errors.js";
import { ignoreError } from "../disk/files.js";
import { attachNetwork } from "../server/attach.js";
import { Store } from "../store/store.js";
import { Executor } from "./executor.js";
import { type EncodedFrame, encodeFrame } from "./frames.js";
import { GuestLink, type Host } from "./guest-link.js";
import { type Listener, listenFor } from "./local-socket.js";
import { PROTOCOL_VERSION } from "./protocol.js";
import * as files from "./rendezvous.js";

const WATCH_MS = 500;
/** How long the guests of the last owner have to follow, before others may load the keys that they had claimed. */
const FOLLOW_MS = 2000;

export interface OwnerOptions {
  /** The owner's own member. */
  readonly id: string;
  readonly dir: string;
  readonly storeOptions: Options;
  /** The process is ending, and this is the last moment for the owner's own calls. */
  beforeExit(): void;
}

export class Owner implements Host {
  executor: Executor | undefined = undefined;
  /** Resolves when the directory has been let go, for whatever reason. */
  readonly ended: Promise<void>;
  readonly #guests = new Set<GuestLink>();
  #listener: Listener | undefined = undefined;
  #card: files.OwnerCard | undefined = undefined;
  #leaving: Promise<void> | undefined = undefined;
  #mending: Promise<void> | undefined = undefined;
  #hasEnded = false;
  #onEnded!: () => void;
  readonly #watch = realTimers.setInterval(() => this.#onTimePassed(), WATCH_MS).unref();
  readonly #removeExitHook = onProcessExit(() => this.#onExit());

  constructor(
    private readonly lock: DirectoryLock,
    private readonly options: OwnerOptions,
  ) {
    this.ended = new Promise((resolve) => (this.#onEnded = resolve));
  }

  get dir(): string {
    return this.options.dir;
  }

  /** Listens, loads the data, and serves. If it fails, the directory has been let go. */
  async open(): Promise<Executor> {
    const { dir, storeOptions } = this.options;
    let store: Store | undefined;
    try {
      await this.#publish();
      // We let go of the lock ourselves, after the last word to the guests.
      store = await Store.open(storeOptions, { lock: { ...this.lock, release: ignoreError } });
      const network = attachNetwork(store);
      const masterUrl = store.config.settings.replicaOf;
      if (masterUrl !== undefined) await network.replicaOf(masterUrl);
    } catch (error) {
      await store?.close({ save: false }).catch(ignoreError);
      // Each guest would otherwise load as far, in its turn, to find the same.
      if (error instanceof CorruptFileError) for (const guest of this.#guests) guest.announceDamage(error);
      this.#letGo();
      throw asDiskError(error, `Could not share ${dir}`, "Check that this process may create files and sockets there.");
    }
    const executor = new Executor(store);
    executor.claims.inherit(files.takeNote(dir, files.LOADS_NAME) ?? []);
    realTimers.setTimeout(() => this.#forgetAbsentMembers(executor), FOLLOW_MS).unref();
    store.events.on(
      "diskError",
      ({ error }) => {
        if (codeOf(error) === "DIRECTORY_LOST") this.leave().catch(ignoreError);
      },
      { isInternal: true },
    );
    this.executor = executor;
    for (const guest of this.#guests) guest.announceReady();
    return executor;
  }

  /** Closes the store and hands the directory on. */
  leave(): Promise<void> {
    this.executor?.stop();
    this.#leaving ??= Promise.resolve(this.executor?.store.close()).finally(() => this.#letGo());
    return this.#leaving;
  }

  onHello(link: GuestLink): void {
    // A guest that took us for frozen has hung up. What it had sent must not run after what it sends now.
    for (const earlier of this.#guests) {
      if (earlier === link) break;
      if (earlier.memberId === link.memberId) earlier.end();
    }
    if (this.executor !== undefined && this.#leaving === undefined) link.announceReady();
  }

  onEnded(link: GuestLink): void {
    this.#guests.delete(link);
    this.executor?.forget(link);
  }

  leaveNote(name: string, frame: EncodedFrame): void {
    if (this.lock.isHeld()) files.leaveNote(this.dir, name, frame);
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
    this.#card = {
      protocol: PROTOCOL_VERSION,
      version: EBBDB_VERSION,
      pid: process.pid,
      address: listener.address,
      guestToken: files.newToken(),
      ownerToken: files.newToken(),
    };
    files.writeCard(dir, this.#card);
  }

  #forgetAbsentMembers({ claims }: Executor): void {
    const present = new Set([this.options.id, ...Array.from(this.#guests, (guest) => guest.memberId)]);
    for (const memberId of claims.memberIds) if (!present.has(memberId)) claims.forget(memberId);
  }

  #onTimePassed(): void {
    for (const guest of this.#guests) guest.onTimePassed(WATCH_MS);
    if (this.executor === undefined || this.#leaving !== undefined) return;
    // A lost directory reports itself by `diskError`. After any other failure, the next look tries again.
    this.#mending ??= this.#stayFindable(this.executor.store)
      .catch(ignoreError)
      .then(() => (this.#mending = undefined));
  }

  /** People and cleaners remove files. Newcomers would then start a second cache, or wait for a socket that is gone. */
  async #stayFindable(store: Store): Promise<void> {
    if (!this.lock.isHeld()) await store.persistence?.checkPlace();
    if (this.#leaving !== undefined || !this.lock.isHeld()) return;
    const isFindable = this.#listener?.isReachable() && files.readCard(this.dir)?.address === this.#card?.address;
    if (!isFindable) await this.#publish();
  }

  #onExit(): void {
    const { executor } = this;
    try {
      if (executor !== undefined) {
        this.options.beforeExit();
        executor.stop();
        executor.store.persistence?.saveBeforeExit();
      }
    } catch {
      // Nobody is left to tell, and throwing here would change the process's exit code.
    }
    // The lock ends with the process, after the log's own last sync.
    this.#sayGoodbye();
  }

  #sayGoodbye(): void {
    this.#hasEnded = true;
    const claims = this.executor?.claims;
    claims?.forget(this.options.id);
    const loads = claims?.bequeath() ?? [];
    if (loads.length > 0) this.leaveNote(files.LOADS_NAME, encodeFrame(loads));
    if (this.lock.isHeld()) files.removeCard(this.dir);
    this.#listener?.close();
    for (const guest of this.#guests) guest.dismiss();
  }

  #letGo(): void {
    realTimers.clearInterval(this.#watch);
    this.#removeExitHook();
    try {
      this.#sayGoodbye();
    } finally {
      this.lock.release();
      this.#onEnded();
    }
  }
}
