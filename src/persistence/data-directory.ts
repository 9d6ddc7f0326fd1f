/** A store's directory once it is locked and loaded: it ties the log, the dump and their background work together. */
import { basename, join, resolve } from "node:path";
import { LogFolder } from "../aof/log-folder.js";
import { asDiskError, DiskError } from "../base/disk-errors.js";
import { ClosedError, messageOf, UsageError } from "../base/errors.js";
import type { FileSystem } from "../base/file-system.js";
import { ignoreError, tempPathOf } from "../base/files.js";
import { nodeFileSystem } from "../base/node-file-system.js";
import { endOfUnit, monotonicMs } from "../base/slices.js";
import { newLogId } from "../datadir/dump-mark.js";
import { writeBackup } from "./backup.js";
import { emitSoon } from "./disk-events.js";
import type { Host } from "./host.js";
import { type JobKind, Jobs } from "./jobs.js";
import { LiveLog } from "./live-log.js";
import type { Loaded } from "./load.js";
import { LogHealth } from "./log-health.js";
import type { Persistence, PersistenceStatus } from "./persistence.js";
import type { Recovery } from "./recovery.js";
import { reloadDump, reloadLog } from "./reload.js";
import { Saver } from "./saver.js";
import { notDurable, SyncPolicy } from "./sync-policy.js";

/** Each failed rewrite leaves one more incr file, so the wait before the next automatic one doubles. */
const FIRST_REWRITE_PAUSE_MS = 5000;
const LAST_REWRITE_PAUSE_MS = 3_600_000;
const OLD_FILES_KEPT = "The old files were kept. Check the disk and its space, then try again.";

export class DataDirectory implements Persistence {
  recovery!: Recovery;
  private readonly folder: LogFolder;
  private readonly log: LiveLog;
  private readonly policy: SyncPolicy;
  private readonly health: LogHealth;
  private readonly saver: Saver;
  private readonly jobs: Jobs;
  private readonly backups = new Set<Promise<void>>();
  private rewriteCount = 0;
  private lastRewriteError: string | undefined = undefined;
  private rewritePauseMs = FIRST_REWRITE_PAUSE_MS;
  private nextRewriteAtMs = 0;
  private isClosing = false;

  constructor(
    private readonly store: Host,
    private readonly fileSystem: FileSystem,
    private readonly loaded: Loaded,
    private readonly unlock: () => void,
  ) {
    const { layout, log, dump, choice } = loaded.survey;
    const id = log?.identity.id ?? newLogId();
    const seed = choice === "rdb" && dump?.mark === undefined ? dump?.fingerprint : log?.identity.seed;
    this.folder = new LogFolder(fileSystem, layout, log, dump?.mark?.logId === id ? dump.mark.seq : 0);
    this.log = new LiveLog(store, this.folder, { id, seed }, log?.end ?? { seq: 0, bytes: 0 }, {
      onStarted: () => this.policy.restart(),
      onAppended: () => this.afterAppend(),
      onFaultChanged: () => this.health.set(store.config.settings.appendonly ? this.log.fault : undefined),
    });
    this.policy = new SyncPolicy(store, this.log);
    this.health = new LogHealth(store, ({ isFinal }) => (isFinal ? this.mendByRewrite() : this.log.flush()));
    this.saver = new Saver(store, fileSystem, this.log, this.dumpPath);
    this.saver.isDumpBehind = choice === "aof" || (log !== undefined && dump?.mark === undefined);
    this.jobs = new Jobs(() => store.engine.isInUnit);
  }

  /** Gets the log ready for writes. `startMs` is when the opening began. */
  async start(startMs: number): Promise<void> {
    const { store, fileSystem } = this;
    const { ending, survey, recovery } = this.loaded;
    const seededAof = store.config.settings.appendonly && (ending === undefined || ending.brokenHeader !== undefined);
    try {
      const tempPath = tempPathOf(this.dumpPath);
      if (fileSystem.list(survey.layout.dir).includes(basename(tempPath))) await fileSystem.remove(tempPath);
      // A killed process may have renamed a dump into place that power loss could still take back.
      if (survey.dump !== undefined) await fileSystem.syncDirectory(survey.layout.dir);
      if (seededAof) await this.log.startAfresh(undefined);
      else if (store.config.settings.appendonly && ending !== undefined) await this.resumeLog(ending.files);
    } catch (error) {
      this.stopTimers();
      throw error;
    }
    this.recovery = { ...recovery, seededAof, durationMs: monotonicMs() - startMs };
    this.watchSavePoints();
    store.config.onChange("save", () => this.watchSavePoints());
    store.config.onChange("appendonly", () => this.followAppendonly());
  }

  commit(): void {
    this.policy.commit();
  }

  groupCommit(work: () => void): void {
    this.policy.groupCommit(work);
  }

  writeRefusal(): Error | undefined {
    return this.health.writeRefusal();
  }

  async flush(): Promise<void> {
    while (this.jobs.has("switch")) await this.jobs.settled("switch");
    if (!this.store.config.settings.appendonly) {
      throw new UsageError("flush() needs the AOF, and `appendonly` is off. Use save() instead.");
    }
    try {
      await this.log.flush();
    } catch (error) {
      throw notDurable("Earlier writes are applied but not durable", error);
    }
  }

  save(): Promise<void> {
    return this.request("save", (signal) => this.saveNow(signal));
  }

  rewrite(): Promise<void> {
    return this.request("rewrite", (signal) => this.rewriteNow(signal));
  }

  async backup(dir: string): Promise<void> {
    if (typeof dir !== "string" || dir === "") throw new UsageError("backup() takes the path of a directory.");
    if (this.isClosing) throw new ClosedError();
    let backup: Promise<void> | undefined;
    try {
      backup = writeBackup(this.store, this.fileSystem, this.fileSystem === nodeFileSystem ? resolve(dir) : dir);
      this.backups.add(backup);
      await backup;
    } catch (error) {
      throw asDiskError(error, `Could not write a backup to ${dir}`, OLD_FILES_KEPT);
    } finally {
      if (backup !== undefined) this.backups.delete(backup);
    }
  }

  replaceContents(swap: () => void): Promise<void> {
    return this.request("reload", (signal) => this.replaceNow(swap, signal));
  }

  reload(source: "rdb" | "aof"): Promise<void> {
    return this.request("reload", async (signal) => {
      const { store, fileSystem, dumpPath } = this;
      try {
        if (source === "rdb")
          return await reloadDump(store, fileSystem, dumpPath, (swap) => this.replaceNow(swap, signal));
        await this.log.flush();
        this.saver.isDumpBehind = true;
        await reloadLog(store, fileSystem, this.folder.layout);
      } catch (error) {
        throw asDiskError(error, `Could not reload the ${source === "aof" ? "AOF" : "dump"}`, "Check the file.");
      }
    });
  }

  status(): PersistenceStatus {
    const { log, saver, jobs, store } = this;
    const { appendonly } = store.config.settings;
    return {
      aofEnabled: appendonly,
      aofCurrentBytes: log.currentBytes,
      aofBaseBytes: log.baseBytes,
      aofBufferBytes: log.appender === undefined ? 0 : store.engine.effects.pendingBytes + log.appender.unwrittenBytes,
      aofRewriteInProgress: jobs.has("rewrite") || (appendonly && (jobs.has("switch") || jobs.has("reload"))),
      aofRewrites: this.rewriteCount,
      aofLastRewriteError: this.lastRewriteError,
      aofWriteError: log.fault && messageOf(log.fault.error),
      rdbSaveInProgress: jobs.has("save"),
      rdbSaves: saver.saveCount,
      rdbChangesSinceLastSave: saver.changesSinceLastSave,
      rdbLastSaveAtMs: saver.lastSaveAtMs,
      rdbLastSaveError: saver.lastError,
    };
  }

  async close({ save }: { readonly save?: boolean } = {}): Promise<void> {
    const { log, saver } = this;
    this.isClosing = true;
    this.health.stop();
    saver.stop();
    try {
      await Promise.all([this.jobs.close(), Promise.allSettled(this.backups)]);
      const isLogOn = this.store.config.settings.appendonly;
      const isDumpStale = saver.isDumpBehind || saver.changesSinceLastSave > 0;
      try {
        if (save ?? (isDumpStale && (!isLogOn || saver.savePoints.length > 0))) await this.saveNow(undefined);
      } finally {
        if (isLogOn) await this.finishLog();
      }
    } finally {
      await log.stop();
      this.stopTimers();
      this.unlock();
    }
  }

  private get dumpPath(): string {
    return join(this.folder.layout.dir, this.store.config.settings.dbfilename);
  }

  private async resumeLog(endings: NonNullable<Loaded["ending"]>["files"]): Promise<void> {
    const files = this.loaded.survey.log?.files ?? [];
    const incr = await this.folder.reopen(endings);
    const earlierBytes = files.reduce((sum, { seq, sizeBytes }) => sum + (seq === incr.entry.seq ? 0 : sizeBytes), 0);
    this.log.resume(incr, files[0].isBase ? files[0].sizeBytes : 0, earlierBytes);
  }

  private request(kind: JobKind, work: (signal: AbortSignal) => Promise<void>, isAutomatic = false): Promise<void> {
    return this.isClosing ? Promise.reject(new ClosedError()) : this.jobs.run({ kind, work, isAutomatic });
  }

  private async saveNow(signal: AbortSignal | undefined): Promise<void> {
    try {
      await this.saver.save(signal);
    } catch (error) {
      throw this.reportFailure("save", error, `Could not save ${this.dumpPath}`);
    }
  }

  /** With the AOF off this writes a log and lets go of it again, as Redis does. */
  private async rewriteNow(signal: AbortSignal | undefined, swap?: () => void): Promise<void> {
    try {
      await (swap === undefined ? this.log.rewrite(signal) : this.log.startAfresh(signal, swap));
      this.rewriteCount++;
      this.lastRewriteError = undefined;
      this.rewritePauseMs = FIRST_REWRITE_PAUSE_MS;
      this.nextRewriteAtMs = 0;
    } catch (error) {
      this.lastRewriteError = messageOf(error);
      this.nextRewriteAtMs = monotonicMs() + this.rewritePauseMs;
      this.rewritePauseMs = Math.min(2 * this.rewritePauseMs, LAST_REWRITE_PAUSE_MS);
      throw this.reportFailure("rewrite", error, `Could not rewrite the AOF in ${this.folder.layout.folder}`);
    } finally {
      if (!this.store.config.settings.appendonly) await this.stopLog();
    }
  }

  private replaceNow(swap: () => void, signal: AbortSignal): Promise<void> {
    this.saver.isDumpBehind = true;
    if (this.log.appender !== undefined || this.log.fault !== undefined) return this.rewriteNow(signal, swap);
    swap();
    return this.saveNow(signal);
  }

  private reportFailure(operation: "save" | "rewrite", error: unknown, problem: string): unknown {
    // A failure that has broken the log has had its event already.
    if (!(error instanceof ClosedError) && error !== this.health.fault?.error) {
      emitSoon(this.store, "diskError", { operation, error, refusesWrites: this.health.fault !== undefined });
    }
    return asDiskError(error, problem, OLD_FILES_KEPT);
  }

  private afterAppend(): void {
    this.policy.onAppended();
    if (!this.hasOutgrownBase || this.jobs.has("rewrite") || monotonicMs() < this.nextRewriteAtMs) return;
    const rewriteIfStillDue = async (signal: AbortSignal): Promise<void> => {
      await endOfUnit(); // We are called in the middle of a drain.
      if (this.hasOutgrownBase) await this.rewriteNow(signal);
    };
    this.request("rewrite", rewriteIfStillDue, true).catch(ignoreError);
  }

  private get hasOutgrownBase(): boolean {
    const { autoAofRewritePercentage: percentage, autoAofRewriteMinSize: minBytes } = this.store.config.settings;
    const { currentBytes, baseBytes, fault } = this.log;
    return percentage > 0 && currentBytes > minBytes && currentBytes >= baseBytes * (1 + percentage / 100) && !fault;
  }

  private mendByRewrite(): Promise<void> {
    return this.request("rewrite", async (signal) => this.log.fault && this.rewriteNow(signal), true);
  }

  private followAppendonly(): void {
    this.watchSavePoints();
    const follow = async (signal: AbortSignal): Promise<void> => {
      if (!this.store.config.settings.appendonly) await this.stopLog();
      else if (this.log.appender === undefined) await this.rewriteNow(signal);
    };
    this.request("switch", follow).catch(ignoreError); // A failure is reported by event and status.
  }

  private stopLog(): Promise<void> {
    this.saver.isDumpBehind ||= this.log.appender !== undefined || this.log.fault !== undefined;
    return this.log.stop();
  }

  private watchSavePoints(): void {
    if (this.isClosing) return;
    this.saver.watch(() => {
      if (!this.jobs.has("save")) this.request("save", (signal) => this.saveNow(signal), true).catch(ignoreError);
    });
  }

  /** Memory is about to go, so a log that cannot be synced gets a last chance by a rewrite. */
  private async finishLog(): Promise<void> {
    try {
      await this.log.flush().catch(async () => {
        await this.log.rewrite(undefined);
        await this.log.flush();
      });
    } catch (error) {
      const nextStep = "The cache is closed. The next open() gives the writes that had reached the disk.";
      throw new DiskError("NOT_DURABLE", "The last writes could not be made durable", error, nextStep);
    }
  }

  private stopTimers(): void {
    this.health.stop();
    this.policy.stop();
  }
}
