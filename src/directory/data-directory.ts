import { randomId } from "../aof/batch-header.js";
import { ClosedError, codeOf, messageOf, UsageError } from "../base/errors.js";
import { endOfUnit, monotonicMs, outsideRequest, realTimers } from "../base/slices.js";
import { asDiskError } from "../disk/errors.js";
import type { FileSystem } from "../disk/file-system.js";
import { ignoreError } from "../disk/files.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import { run } from "../disk/steps.js";
import * as lazyBackup from "./dump/backup.js";
import { DumpFile } from "./dump/dump-file.js";
import { Snapshots } from "./dump/snapshots.js";
import { FileWork, MAX_ATTEMPTS } from "./file-work.js";
import { onProcessExit } from "./guard/exit-hooks.js";
import type { Guard } from "./guard/guard.js";
import { DisturbedError } from "./guard/watched-files.js";
import { type JobKind, Jobs, type Work } from "./jobs.js";
import type { LiveStore } from "./live-store.js";
import { LogFolder } from "./log/folder.js";
import { LiveLog, notDurable } from "./log/live-log.js";
import { Rewriter } from "./log/rewriter.js";
import { faultOf, isBeingReplaced } from "./log/state.js";
import type { LogEnd, Persistence, PersistenceStatus } from "./persistence.js";
import type { FoundLog } from "./plan/find-log.js";
import type { Layout } from "./plan/layout.js";
import * as lazyDebugReload from "./recovery/debug-reload.js";
import type { Loaded } from "./recovery/load.js";
import type { Recovery } from "./recovery/report.js";
import { TakeOver } from "./take-over.js";

const SAVE_POINTS_EVERY_MS = 100;
const FULL_DISK = ["ENOSPC", "EDQUOT", "EFBIG"];

export class DataDirectory implements Persistence {
  readonly loadedTimeMs: number | undefined;
  private readonly layout: Layout;
  private readonly log: LiveLog;
  private readonly rewriter: Rewriter;
  private readonly dump: DumpFile;
  private readonly snapshots: Snapshots;
  private readonly work: FileWork;
  private readonly jobs: Jobs;
  private readonly backups = new Set<Promise<void>>();
  private savePointTimer: NodeJS.Timeout | undefined = undefined;
  private removeExitHook = ignoreError;
  private isClosing = false;
  private closing: Promise<void> | undefined = undefined;

  /** As in Redis, save points mean that FLUSHALL is saved at once, so that a kill does not bring the keys back. */
  private readonly saveIfEmptied = (): void => {
    if (this.store.engine.keyCount > 0 || this.dump.savePoints.length === 0 || this.jobs.has("reload")) return;
    this.request("save", this.saveWork).catch(ignoreError);
  };
  private readonly saveWork: Work = (signal) => this.work.withUsage(this.guard.all, () => this.work.saveNow(signal));
  private readonly rewriteWork: Work = (signal) =>
    this.work.withUsage([this.guard.log], () => this.work.rewriteNow(signal));

  constructor(
    private readonly store: LiveStore,
    private readonly fileSystem: FileSystem,
    private readonly guard: Guard,
    private readonly loaded: Loaded,
    keptLog: FoundLog | undefined,
  ) {
    const { layout, dumps } = loaded.plan;
    const logId = keptLog?.identity.id ?? randomId();
    const bookmark = dumps.dump?.bookmark;
    const folder = new LogFolder(guard.log.fileSystem, layout, keptLog, bookmark?.logId === logId ? bookmark.seq : 0);
    this.layout = layout;
    this.loadedTimeMs = loaded.timeMs;
    this.jobs = new Jobs(() => store.engine.isInUnit);
    this.snapshots = new Snapshots(store, loaded.isForValkey);
    this.dump = new DumpFile(store, guard.dump, layout, this.snapshots);
    this.log = new LiveLog(store, guard.log, fileSystem === nodeFileSystem, {
      checkRoom: (addedBytes) => this.rewriter.checkRoom(addedBytes),
      onAppended: () => this.rewriteIfDue(),
      onNewLogDue: () => this.followAppendonly(),
      takeOver: () => this.work.endStandby(),
      mend: () => this.mend(),
      keepForExit: () => this.work.keepForExit(),
    });
    this.rewriter = new Rewriter(store, this.log, this.dump, this.snapshots, folder, logId);
    const { log, rewriter, dump, snapshots } = this;
    const takeOver = new TakeOver(fileSystem, loaded, guard, log, rewriter, dump);
    this.work = new FileWork(store, fileSystem, guard, log, rewriter, dump, snapshots, takeOver);
  }

  get recovery(): Recovery {
    return this.work.recovery;
  }

  /** Gets the log ready for writes. `startMs` is when the opening began. */
  async start(startMs: number): Promise<void> {
    const { store, log, rewriter } = this;
    const { takeOver } = this.work;
    const { appendonly } = store.config.settings;
    const { source, warnings } = this.work.recovery;
    // A dump that would cause a warning again is replaced at the next chance.
    this.dump.isBehind = source === "aof" || (source === "rdb" && warnings.length > 0);
    try {
      for (const files of this.guard.all) files.check();
      if (this.loaded.isLastWrittenByRedis) log.enter({ name: "standby", fault: undefined });
      else await run(takeOver.steps(appendonly));
      const seeds = appendonly && log.state.name === "off";
      if (seeds) await this.jobs.run({ kind: "seed", work: () => rewriter.seed(undefined) });
      this.work.recovery = { ...takeOver.recovery, seededAof: seeds };
    } catch (error) {
      if (source === "empty" || !FULL_DISK.includes(codeOf(error) ?? "")) {
        await this.letGo();
        throw error;
      }
      if (log.state.name === "off") log.enter({ name: "standby", fault: { operation: "append", error } });
      this.work.recovery = takeOver.recovery;
    }
    // Not in the background, which a program that always ends by process.exit() would never let finish.
    if (log.state.name === "live" && rewriter.wouldBaseFit() && rewriter.isDue) {
      await this.request("rewrite", (signal) => this.work.rewriteNow(signal)).catch(ignoreError);
    }
    this.work.recovery = { ...this.work.recovery, durationMs: monotonicMs() - startMs };
    this.removeExitHook = onProcessExit(() => {
      log.beginExit();
      this.work.keepForExit();
    });
    this.watchSavePoints();
    store.engine.tableExchanges.toggle(this.saveIfEmptied, true);
    store.config.onChange("save", () => this.watchSavePoints());
    store.config.onChange("appendonly", () => this.followAppendonly());
    store.config.onChange("autoAofRewriteMinSize", () => this.rewriteIfDue());
    store.config.onChange("autoAofRewritePercentage", () => this.rewriteIfDue());
  }

  commit(): void {
    this.log.commit();
  }

  get isInBurst(): boolean {
    return this.log.isInBurst;
  }

  groupCommit(work: () => void): void {
    this.log.groupCommit(work);
  }

  writeRefusal(): Error | undefined {
    return this.log.writeRefusal();
  }

  logEnd(): LogEnd | undefined {
    const { state } = this.log;
    if (state.name !== "live") return undefined;
    const { entry, writtenBytes, unwrittenBytes } = state.appender.current;
    return unwrittenBytes > 0 ? undefined : { path: this.layout.pathOf(entry.name), sizeBytes: writtenBytes };
  }

  get awaitsNewLog(): boolean {
    return this.log.state.name === "seeding" && this.log.writeRefusal() !== undefined;
  }

  async flush(): Promise<void> {
    const { log, store } = this;
    for (let attempt = 1; ; attempt++) {
      if (this.isUnsettled) await this.settled();
      if (!store.config.settings.appendonly) {
        throw new UsageError("flush() needs the AOF, and `appendonly` is off. Use save() instead.");
      }
      if (this.closing !== undefined) return this.closing;
      if (log.state.name === "standby" && store.engine.isInUnit) await endOfUnit();
      this.work.endStandby();
      try {
        return await log.flush();
      } catch (error) {
        const mayPass = error instanceof DisturbedError || isBeingReplaced(log.state) || this.isUnsettled;
        if (!mayPass || attempt === MAX_ATTEMPTS) throw notDurable("Earlier writes are applied but not durable", error);
      }
    }
  }

  async settled(): Promise<void> {
    while (this.isUnsettled) await this.jobs.current;
  }

  checkPlace(): Promise<void> {
    if (this.log.state.name === "standby") return run(this.guard.retake());
    return this.request("seed", () => this.work.inPlace([this.guard.log], async () => {}));
  }

  save(): Promise<void> {
    return this.request("save", this.saveWork);
  }

  saveBeforeExit(): void {
    this.work.saveBeforeExit();
  }

  rewrite(): Promise<void> {
    return this.request("rewrite", this.rewriteWork);
  }

  backup(dir: string): Promise<void> {
    if (this.isClosing) return Promise.reject(new ClosedError());
    const { store, snapshots, fileSystem, layout, rewriter } = this;
    const source = { store, snapshots, fileSystem, sourceDir: layout.dir, bookmark: () => rewriter.bookmark() };
    const backup = lazyBackup.writeBackup(source, dir);
    this.backups.add(backup);
    return backup.finally(() => this.backups.delete(backup));
  }

  replaceContents(swap: () => void, { keepsOld } = { keepsOld: false }): Promise<void> {
    return this.request("reload", async (signal) => {
      if (keepsOld) await this.work.inPlace([this.guard.log], () => this.work.setContentsAside());
      await this.work.replaceNow(swap, signal);
    });
  }

  reload(source: "rdb" | "aof"): Promise<void> {
    return this.request("reload", async (signal) => {
      const { store, fileSystem, layout, log } = this;
      try {
        if (source === "rdb") {
          return await lazyDebugReload.reloadDump(store, fileSystem, layout.dumpPath, (swap) =>
            this.work.replaceNow(swap, signal),
          );
        }
        this.work.endStandby();
        await log.appender?.flush();
        if (store.config.settings.appendonly && log.state.name !== "live") throw log.whyNotLive;
        this.dump.isBehind = true;
        await lazyDebugReload.reloadLog(store, fileSystem, layout);
      } catch (error) {
        throw asDiskError(error, `Could not reload the ${source === "aof" ? "AOF" : "dump"}`, "Check the file.");
      }
    });
  }

  status(): PersistenceStatus {
    const { log, dump, jobs, store } = this;
    const { appender, state } = log;
    const { folder } = this.rewriter;
    const { appendonly } = store.config.settings;
    const fault = state.name === "lost" ? state : faultOf(state);
    return {
      aofEnabled: appendonly,
      aofCurrentBytes: state.name === "off" ? 0 : folder.sizeBytes - (appender?.unwrittenBytes ?? 0),
      aofBaseBytes: folder.baseBytes,
      aofBufferBytes: appender === undefined ? 0 : store.engine.effects.pendingBytes + appender.unwrittenBytes,
      aofRewriteInProgress: jobs.has("rewrite") || (appendonly && (jobs.has("seed") || jobs.has("reload"))),
      aofRewrites: this.rewriter.rewriteCount,
      aofLastRewriteError: this.rewriter.lastError,
      aofWriteError: fault && messageOf(fault.error),
      aofStalledFsyncs: log.health.stalledSyncCount,
      aofPendingFsyncMs: log.health.pendingSyncMs,
      rdbSaveInProgress: jobs.has("save"),
      rdbSaves: dump.saveCount,
      rdbChangesSinceLastSave: dump.changesSinceLastSave,
      rdbLastSaveAtMs: dump.lastSaveAtMs,
      rdbLastSaveError: dump.lastError,
    };
  }

  async close({ save }: { readonly save?: boolean } = {}): Promise<void> {
    this.isClosing = true;
    this.log.health.stopRetrying();
    realTimers.clearInterval(this.savePointTimer);
    await Promise.all([this.jobs.close(), Promise.allSettled(this.backups)]);
    this.closing = this.jobs.run({ kind: "seed", work: () => this.work.finish(save).finally(() => this.letGo()) });
    return this.closing;
  }

  /** Whether a flush has to wait: for a new log, for room that a rewrite makes, or for contents that are being replaced. */
  private get isUnsettled(): boolean {
    const { jobs, log } = this;
    if (jobs.has("seed") || jobs.has("reload")) return true;
    return isBeingReplaced(log.state)
      ? jobs.current !== undefined
      : log.state.name === "blocked" && jobs.has("rewrite");
  }

  private async letGo(): Promise<void> {
    this.isClosing = true;
    await this.log.close();
    this.removeExitHook();
    this.guard.release();
  }

  private request(kind: JobKind, work: Work, endsAtClose = false): Promise<void> {
    return this.isClosing ? Promise.reject(new ClosedError()) : this.jobs.run({ kind, work, endsAtClose });
  }

  /** Asks for the job that brings the log in line with the setting. It finds nothing to do if another job has done it. */
  private followAppendonly(): void {
    const { store, log } = this;
    this.watchSavePoints();
    if (store.config.settings.appendonly && log.state.name === "off") log.enterSeeding(undefined);
    const follow = async (signal: AbortSignal): Promise<void> => {
      await endOfUnit(); // We may be called in the middle of a drain.
      if (!store.config.settings.appendonly) await this.work.stopLog();
      else if (isBeingReplaced(log.state) || log.state.name === "off") await this.work.rewriteNow(signal);
      else this.work.endStandby();
    };
    this.request("seed", follow).catch(ignoreError); // A failure is reported by event and status.
  }

  private async mend(): Promise<void> {
    const { log } = this;
    if (log.state.name === "standby") this.work.endStandby();
    else if (log.state.name === "blocked") await log.state.appender.flush().catch(ignoreError);
    else await this.request("rewrite", async (signal) => faultOf(log.state) && this.work.rewriteNow(signal), true);
    this.rewriteIfDue();
  }

  private rewriteIfDue(): void {
    if (!this.rewriter.isDue || this.jobs.has("rewrite")) return;
    const rewriteIfStillDue = async (signal: AbortSignal): Promise<void> => {
      await endOfUnit(); // We are called in the middle of a drain.
      if (this.rewriter.isDue) await this.work.rewriteNow(signal);
    };
    // What was deleted meanwhile may call for another, and no later write need come to say so.
    outsideRequest(() => this.request("rewrite", rewriteIfStillDue).then(() => this.rewriteIfDue(), ignoreError));
  }

  private watchSavePoints(): void {
    const { dump, log, jobs } = this;
    realTimers.clearInterval(this.savePointTimer);
    if (this.isClosing || dump.savePoints.length === 0) return;
    const saveIfDue = (): void => {
      if (!dump.isSaveDue || log.state.name === "standby" || jobs.has("save")) return;
      this.request("save", (signal) => this.work.saveNow(signal), true).catch(ignoreError);
    };
    this.savePointTimer = realTimers.setInterval(saveIfDue, SAVE_POINTS_EVERY_MS).unref();
  }
}
