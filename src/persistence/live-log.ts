/**
 * A store's AOF while it runs, and the two ways of giving it a new base.
 *
 * A rewrite lists the next incr file first, so the log is whole at every moment. A fresh start is for a log that does not
 * lead to the present contents: nothing new is listed until the base is written, and until then a restart finds the old.
 */
import { Appender } from "../aof/appender.js";
import type { IncrFile } from "../aof/incr-file.js";
import type { LogFolder } from "../aof/log-folder.js";
import { ignoreError } from "../base/files.js";
import { auxOfBase, type DumpMark, type LogIdentity, type LogPosition } from "../datadir/dump-mark.js";
import type { RdbSnapshot } from "../rdb/snapshot-writer.js";
import type { Host } from "./host.js";
import type { LogFault } from "./log-health.js";
import { afterExpiry, takeSnapshot, writeSnapshot } from "./snapshots.js";

export interface LiveLogListener {
  onStarted(): void;
  onAppended(): void;
  onFaultChanged(): void;
}

export class LiveLog {
  /** Undefined while the AOF is off, and after a fresh start that failed. */
  appender: Appender | undefined = undefined;
  /** The size after the last rewrite, or that of the base after a restart. Growth is measured against it. */
  baseBytes = 0;
  /** Set during a fresh start: settles, and never rejects, when what is appended has begun to count, or never will. */
  private starting: Promise<void> | undefined = undefined;
  /** Why the files on disk do not lead to the present contents, although the AOF is on. */
  private broken: LogFault | undefined = undefined;
  /** The files before the one that is being appended to. */
  private earlierBytes = 0;

  constructor(
    private readonly store: Host,
    private readonly folder: LogFolder,
    private readonly identity: LogIdentity,
    /** Where the log on disk ends, while there is no appender. */
    private end: LogPosition,
    private readonly listener: LiveLogListener,
  ) {}

  get fault(): LogFault | undefined {
    return this.broken ?? this.appender?.fault;
  }

  get currentBytes(): number {
    return this.appender === undefined ? 0 : this.earlierBytes + this.appender.current.writtenBytes;
  }

  /** Goes on with a log that was loaded. */
  resume(incr: IncrFile, baseBytes: number, earlierBytes: number): void {
    this.baseBytes = baseBytes;
    this.earlierBytes = earlierBytes;
    this.attach(incr);
  }

  /** For a dump whose snapshot begins now. */
  mark(): DumpMark {
    this.store.engine.effects.drain();
    const { appender, identity } = this;
    if (appender === undefined) return { isLogOn: false, logId: identity.id, ...this.end };
    const { entry, dataEndBytes, lengthBytes } = appender.current;
    const isLogOn = !this.fault?.isFinal;
    return { isLogOn, logId: identity.id, seq: entry.seq, bytes: isLogOn ? dataEndBytes : lengthBytes };
  }

  /** Rejects with the system's error. */
  flush(): Promise<void> {
    if (this.starting !== undefined) return this.starting.then(() => this.flush());
    if (this.broken !== undefined) return Promise.reject(this.broken.error);
    return this.appender?.flush() ?? Promise.resolve();
  }

  async rewrite(signal: AbortSignal | undefined): Promise<void> {
    if (this.fault?.isFinal === false) await this.flush().catch(ignoreError);
    const { appender } = this;
    if (appender === undefined || this.fault !== undefined) return this.startAfresh(signal);
    let snapshot: RdbSnapshot | undefined;
    try {
      const incr = await this.folder.createIncr();
      await this.folder.listIncr(incr);
      try {
        snapshot = await afterExpiry(this.store, signal, () => {
          this.switchFile(appender, incr);
          return this.takeBase();
        });
      } finally {
        // Even if we give up, the manifest lists the new file now, and writes belong in the last file.
        if (appender.current !== incr) this.switchFile(appender, incr);
      }
      await this.commitBase(incr, snapshot, signal);
    } catch (error) {
      if (this.folder.isManifestInDoubt) this.setBroken({ operation: "fsync", error, isFinal: true });
      throw error;
    } finally {
      snapshot?.close();
    }
  }

  /** `swap` may replace the engine's contents. It runs at the moment between the old log and the new. */
  async startAfresh(signal: AbortSignal | undefined, swap?: () => void): Promise<void> {
    let incr: IncrFile | undefined;
    let snapshot: RdbSnapshot | undefined;
    let oldClosed: Promise<void> | undefined;
    let hasStarted = (): void => {};
    try {
      const created = await this.folder.createIncr();
      incr = created;
      snapshot = await afterExpiry(this.store, signal, () => {
        this.starting = new Promise((resolve) => {
          hasStarted = resolve;
        });
        const { fault } = this;
        oldClosed = this.detach();
        if (fault !== undefined) this.setBroken({ ...fault, isFinal: true });
        swap?.();
        this.attach(created);
        return this.takeBase();
      });
      await oldClosed;
      await this.commitBase(created, snapshot, signal);
      this.setBroken(undefined);
    } catch (error) {
      const hasBegun = incr !== undefined && this.appender?.current === incr;
      if (hasBegun) await this.detach();
      else await incr?.file.close().catch(ignoreError);
      if (incr !== undefined) await this.folder.discard(incr.entry);
      if (this.appender === undefined) this.setBroken({ operation: "rewrite", error, isFinal: true });
      throw error;
    } finally {
      snapshot?.close();
      this.starting = undefined;
      hasStarted();
    }
  }

  /** Switches the AOF off. The files stay, and hold the contents as they are now. */
  async stop(): Promise<void> {
    const closed = this.detach();
    this.setBroken(undefined);
    await closed;
  }

  private takeBase(): RdbSnapshot {
    return takeSnapshot(this.store, auxOfBase(this.identity));
  }

  private async commitBase(incr: IncrFile, snapshot: RdbSnapshot, signal: AbortSignal | undefined): Promise<void> {
    this.earlierBytes = await this.folder.commitBase(incr.entry, async (file) => {
      // This retires the old incr file, which must not be open when it is removed. A fault reports itself.
      const flushed = this.appender?.flush().catch(ignoreError);
      await writeSnapshot(this.store, snapshot, file, signal);
      await flushed;
    });
    this.baseBytes = this.currentBytes;
  }

  private switchFile(appender: Appender, incr: IncrFile): void {
    const old = appender.current;
    appender.switchTo(incr);
    this.earlierBytes += old.lengthBytes;
  }

  private attach(incr: IncrFile): void {
    this.appender = new Appender(this.store.engine.effects, incr, this.listener);
    this.listener.onStarted();
  }

  private async detach(): Promise<void> {
    const { appender } = this;
    if (appender === undefined) return;
    this.appender = undefined;
    await appender.close();
    this.end = { seq: appender.current.entry.seq, bytes: appender.current.lengthBytes };
  }

  private setBroken(fault: LogFault | undefined): void {
    this.broken = fault;
    this.listener.onFaultChanged();
  }
}
