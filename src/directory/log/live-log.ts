/**
 * A store's AOF while it runs: the state machine of log-state.ts, and the two ways of giving the log a new base.
 *
 * A rewrite lists the next incr file first, so the log is whole at every moment and stays live. Seeding is for files that
 * do not lead to the present contents: nothing new is listed until the base is written, and until then a restart finds
 * the old. An appender belongs to a state, and is closed when the next state has no use for it.
 */
import { Appender, type AppenderListener } from "../../aof/appender.js";
import type { IncrFile } from "../../aof/incr-file.js";
import { ClosedError } from "../../base/errors.js";
import { DiskError } from "../../disk/errors.js";
import { ignoreError, type WriteContents } from "../../disk/files.js";
import type { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import { afterExpiry, takeSnapshot, writeSnapshot } from "../dump/snapshots.js";
import { DisturbedError } from "../guard/watched-files.js";
import type { Host } from "../host.js";
import { auxOfBase, type Bookmark, newLogId } from "../plan/aux-fields.js";
import type { LogFolder } from "./folder.js";
import { appenderOf, faultOf, isAllowed, isBeingReplaced, type LogFault, type LogState } from "./state.js";

/** Its listeners may be called in the middle of a drain, so they must not run commands. */
export interface LiveLogOwner extends Omit<AppenderListener, "onFaultChanged"> {
  onStateChanged(state: LogState): void;
  /** The fingerprint of the dump whose history the present contents take in. */
  heldDump(): string;
  isDumpStale(): boolean;
}

interface Seeding {
  /** May replace the engine's contents. It runs at the moment between the old log and the new. */
  readonly swap?: () => void;
  /** Whether writes may have been made that no log holds. Unless the dump has them, the base is their sole copy. */
  readonly followsUnloggedWrites?: boolean;
}

const isLoss = (error: unknown): error is DiskError => error instanceof DiskError && error.code === "DIRECTORY_LOST";

export class LiveLog {
  state: LogState = { name: "off" };
  /** Resolves when every appender that has been let go has closed its files. It never rejects. */
  retired: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly host: Host,
    public folder: LogFolder,
    public id: string,
    private readonly owner: LiveLogOwner,
  ) {}

  get appender(): Appender | undefined {
    return appenderOf(this.state);
  }

  /** Why what is appended now would not be found by a restart. Undefined while the log is live. */
  get whyNotLive(): unknown {
    const { state } = this;
    if (state.name === "live") return undefined;
    if (state.name === "lost") return state.error;
    if (state.name === "closed") return new ClosedError();
    return faultOf(state)?.error ?? new Error(state.name === "off" ? "the AOF is off" : "a new log is being written");
  }

  /** Goes on with a log that was loaded. */
  resume(incr: IncrFile): void {
    this.enter({ name: "live", appender: this.newAppender(incr) });
  }

  /** For a dump whose snapshot begins now. */
  bookmark(): Bookmark {
    this.host.engine.effects.drain();
    const { state, id: logId } = this;
    if (state.name !== "live" && state.name !== "blocked") return { isLogOn: false, logId, ...this.folder.end };
    const { entry, dataEndBytes, excerpt } = state.appender.current;
    const { baseFingerprint } = this.folder.end;
    return { isLogOn: true, logId, seq: entry.seq, bytes: dataEndBytes, excerpt, baseFingerprint };
  }

  /** Says that `seed` is going to be called, for an AOF that is switched on. */
  expectSeed(): void {
    if (this.state.name === "off") this.enter({ name: "seeding", appender: undefined });
  }

  /** Takes note of an error that says that the files are not ours. Returns whether it was such. */
  noteDisturbance(error: unknown): boolean {
    const { name } = this.state;
    if (!(error instanceof DisturbedError || isLoss(error))) return false;
    if (name === "lost" || name === "closed") return true;
    if (isLoss(error)) this.enter({ name: "lost", error }, error);
    else if (name !== "off") this.enter(this.seedingWith(undefined), error);
    return true;
  }

  /** Forgets the old files. A new id keeps a copy of them that comes back from passing for this log. */
  startOver(folder: LogFolder): void {
    this.folder = folder;
    this.id = newLogId();
  }

  /** Gives the log a new base, in whichever way its state calls for. */
  async rewrite(signal: AbortSignal | undefined): Promise<void> {
    if (this.state.name === "blocked") await this.state.appender.flush().catch(ignoreError);
    if (this.state.name !== "live") return this.seed(signal, { followsUnloggedWrites: true });
    const { appender } = this.state;
    const { folder } = this;
    const switchTo = (incr: IncrFile): void => {
      if (this.appender === appender && appender.current !== incr) appender.switchTo(incr);
    };
    let snapshot: RdbSnapshot | undefined;
    let incr: IncrFile | undefined;
    try {
      const created = await folder.createIncr();
      await folder.listIncr(created);
      incr = created;
      snapshot = await afterExpiry(this.host, signal, () => {
        switchTo(created);
        if (this.appender !== appender) throw this.whyNotLive;
        return this.takeBase();
      });
      await this.commitBase(created, snapshot, signal);
    } catch (error) {
      // Even if we give up, the manifest lists the new file now, and writes belong in the last file.
      if (incr !== undefined) switchTo(incr);
      if (incr !== undefined && appender.current !== incr) await incr.file.close().catch(ignoreError);
      if (!this.noteDisturbance(error) && folder.isManifestInDoubt) this.fail({ operation: "fsync", error });
      throw error;
    } finally {
      snapshot?.close();
    }
  }

  async seed(signal: AbortSignal | undefined, { swap, followsUnloggedWrites = false }: Seeding = {}): Promise<void> {
    let incr: IncrFile | undefined;
    let appender: Appender | undefined;
    let isSoleCopy = false;
    let snapshot: RdbSnapshot | undefined;
    try {
      const created = await this.folder.createIncr();
      incr = created;
      snapshot = await afterExpiry(this.host, signal, () => {
        if (this.state.name === "lost") throw this.state.error;
        this.enter(this.seedingWith(undefined));
        swap?.();
        appender = this.newAppender(created);
        this.enter(this.seedingWith(appender));
        isSoleCopy = followsUnloggedWrites && this.owner.isDumpStale();
        return this.takeBase();
      });
      await this.retired;
      await this.commitBase(created, snapshot, signal, isSoleCopy);
      if (appender === undefined || this.appender !== appender) throw this.whyNotLive;
      this.enter({ name: "live", appender });
      this.followAppender(appender);
    } catch (error) {
      if (!this.noteDisturbance(error)) this.failSeeding(error);
      await (appender === undefined ? incr?.file.close().catch(ignoreError) : this.retired);
      if (incr !== undefined) await this.folder.discard(incr.entry);
      throw error;
    } finally {
      snapshot?.close();
    }
  }

  /** For a new log that was due and could not be written. */
  failSeeding(error: unknown): void {
    if (isBeingReplaced(this.state)) this.fail({ operation: "rewrite", error });
  }

  /** Switches the AOF off. The files stay, and hold the contents as they are now. */
  async stop(): Promise<void> {
    if (isAllowed(this.state.name, "off")) this.enter({ name: "off" });
    await this.retired;
  }

  async close(): Promise<void> {
    if (this.state.name !== "closed") this.enter({ name: "closed" });
    await this.retired;
  }

  /** The one place where the state changes. With `abandonment`, the old appender may not write again. */
  private enter(next: LogState, abandonment?: Error): void {
    const { name } = this.state;
    if (!isAllowed(name, next.name)) throw new Error(`The log cannot go from ${name} to ${next.name}.`);
    const old = this.appender;
    this.state = next;
    if (old !== undefined && old !== this.appender) {
      this.retired = Promise.all([this.retired, abandonment ? old.abandon(abandonment) : old.close()]).then(
        ignoreError,
      );
    }
    this.owner.onStateChanged(next);
  }

  private seedingWith(appender: Appender | undefined): LogState {
    const fault = faultOf(this.state);
    return fault === undefined ? { name: "seeding", appender } : { name: "mending", appender, fault };
  }

  private fail(fault: LogFault): void {
    if (isAllowed(this.state.name, "failed")) this.enter({ name: "failed", fault });
  }

  private newAppender(incr: IncrFile): Appender {
    const { owner } = this;
    return new Appender(this.host.engine.effects, incr, {
      onAppended: () => owner.onAppended(),
      onSyncBegan: () => owner.onSyncBegan(),
      onFaultChanged: (appender) => this.followAppender(appender),
    });
  }

  private followAppender(appender: Appender): void {
    const { fault } = appender;
    const { name } = this.state;
    if (appender !== this.appender || this.noteDisturbance(fault?.error)) return;
    if (fault?.isFinal) this.fail(fault);
    else if (fault !== undefined && name === "live") this.enter({ name: "blocked", appender, fault });
    else if (fault !== undefined && name === "seeding") this.enter({ name: "mending", appender, fault });
    else if (fault === undefined && name === "blocked") this.enter({ name: "live", appender });
  }

  private takeBase(): RdbSnapshot {
    return takeSnapshot(this.host, auxOfBase(this.id, this.owner.heldDump()));
  }

  private commitBase(
    incr: IncrFile,
    snapshot: RdbSnapshot,
    signal: AbortSignal | undefined,
    isSoleCopy = false,
  ): Promise<void> {
    const writeBase: WriteContents = async (file) => {
      // This retires the old incr file, which must not be open when it is removed. A fault reports itself.
      const flushed = this.appender?.flush().catch(ignoreError);
      await writeSnapshot(this.host, snapshot, file, signal);
      await flushed;
    };
    return this.folder.commitBase(incr, writeBase, isSoleCopy);
  }
}
