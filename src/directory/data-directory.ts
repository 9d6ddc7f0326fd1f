/**
 * A store's directory once it is locked and loaded. It decides when the log and the dump are written, and Rewriter and
 * DumpFile do the writing. Every job runs through `inPlace`, which first makes sure that the path is still ours.
 */
import { writeSync } from "node:fs";
import { randomId } from "../aof/batch-header.js";
import { ClosedError, codeOf, messageOf, UsageError } from "../base/errors.js";
import { endOfUnit, monotonicMs, outsideRequest, realTimers } from "../base/slices.js";
import { asDiskError, DiskError } from "../disk/errors.js";
import type { FileSystem } from "../disk/file-system.js";
import { ignoreError, replaceFile, writeSyncedFile } from "../disk/files.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import { attempt, run, runNow } from "../disk/steps.js";
import * as lazyBackup from "./dump/backup.js";
import { DumpFile } from "./dump/dump-file.js";
import { Snapshots } from "./dump/snapshots.js";
import { onProcessExit } from "./guard/exit-hooks.js";
import type { Guard } from "./guard/guard.js";
import { reclaim } from "./guard/reclaim.js";
import { DisturbedError, type WatchedFiles } from "./guard/watched-files.js";
import { type JobKind, Jobs, type Work } from "./jobs.js";
import { type DirectoryChangedEvent, emitSoon, type LiveStore } from "./live-store.js";
import { LogFolder } from "./log/folder.js";
import { LiveLog, notDurable } from "./log/live-log.js";
import { Rewriter } from "./log/rewriter.js";
import { faultOf, isBeingReplaced } from "./log/state.js";
import type { LogEnd, Persistence, PersistenceStatus } from "./persistence.js";
import { handoverText } from "./plan/aux-fields.js";
import type { FoundLog } from "./plan/find-log.js";
import type { Layout } from "./plan/layout.js";
import * as lazyDebugReload from "./recovery/debug-reload.js";
import type { Loaded } from "./recovery/load.js";
import type { Recovery } from "./recovery/report.js";
import { TakeOver } from "./take-over.js";

const OLD_FILES_KEPT = "The old files were kept. Check the disk and its space, then try again.";
/** A directory that is being removed or copied changes for a while. */
const MAX_ATTEMPTS = 4;
const SAVE_POINTS_EVERY_MS = 100;
const FULL_DISK = ["ENOSPC", "EDQUOT", "EFBIG"];

export class DataDirectory implements Persistence {
  recovery: Recovery;
  readonly loadedTimeMs: number | undefined;
  private readonly layout: Layout;
  private readonly log: LiveLog;
  private readonly rewriter: Rewriter;
  private readonly dump: DumpFile;
  private readonly snapshots: Snapshots;
  private readonly takeOver: TakeOver;
  private readonly jobs: Jobs;
  private readonly backups = new Set<Promise<void>>();
  private readonly changesAtOpen: number;
  private savePointTimer: NodeJS.Timeout | undefined = undefined;
  private notedHandover = "";
  private removeExitHook = ignoreError;
  private isClosing = false;
  private closing: Promise<void> | undefined = undefined;
  private hasReportedLoss = false;

  /** As in Redis, save points mean that FLUSHALL is saved at once, so that a kill does not bring the keys back. */
  private readonly saveIfEmptied = (): void => {
    if (this.store.engine.keyCount > 0 || this.dump.savePoints.length === 0 || this.jobs.has("reload")) return;
    this.request("save", this.saveWork).catch(ignoreError);
  };
  private readonly saveWork: Work = (signal) => this.withUsage(this.guard.all, () => this.saveNow(signal));
  private readonly rewriteWork: Work = (signal) => this.withUsage([this.guard.log], () => this.rewriteNow(signal));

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
    this.changesAtOpen = store.engine.stats.changes;
    this.jobs = new Jobs(() => store.engine.isInUnit);
    this.snapshots = new Snapshots(store, loaded.isForValkey);
    this.dump = new DumpFile(store, guard.dump, layout, this.snapshots);
    this.log = new LiveLog(store, guard.log, fileSystem === nodeFileSystem, {
      checkRoom: (addedBytes) => this.rewriter.checkRoom(addedBytes),
      onAppended: () => this.rewriteIfDue(),
      onNewLogDue: () => this.followAppendonly(),
      takeOver: () => this.endStandby(),
      mend: () => this.mend(),
      keepForExit: () => this.keepForExit(),
    });
    this.rewriter = new Rewriter(store, this.log, this.dump, this.snapshots, folder, logId);
    this.takeOver = new TakeOver(fileSystem, loaded, guard, this.log, this.rewriter, this.dump);
    this.recovery = this.takeOver.recovery;
  }

  /** Gets the log ready for writes. `startMs` is when the opening began. */
  async start(startMs: number): Promise<void> {
    const { store, log, takeOver, rewriter } = this;
    const { appendonly } = store.config.settings;
    const { source, warnings } = this.recovery;
    // A dump that would cause a warning again is replaced at the next chance.
    this.dump.isBehind = source === "aof" || (source === "rdb" && warnings.length > 0);
    try {
      for (const files of this.guard.all) files.check();
      if (this.loaded.isLastWrittenByRedis) log.enter({ name: "standby", fault: undefined });
      else await run(takeOver.steps(appendonly));
      const seeds = appendonly && log.state.name === "off";
      if (seeds) await this.jobs.run({ kind: "seed", work: () => rewriter.seed(undefined) });
      this.recovery = { ...takeOver.recovery, seededAof: seeds };
    } catch (error) {
      if (source === "empty" || !FULL_DISK.includes(codeOf(error) ?? "")) {
        await this.letGo();
        throw error;
      }
      if (log.state.name === "off") log.enter({ name: "standby", fault: { operation: "append", error } });
      this.recovery = takeOver.recovery;
    }
    // Not in the background, which a program that always ends by process.exit() would never let finish.
    if (log.state.name === "live" && rewriter.wouldBaseFit() && rewriter.isDue) {
      await this.request("rewrite", (signal) => this.rewriteNow(signal)).catch(ignoreError);
    }
    this.recovery = { ...this.recovery, durationMs: monotonicMs() - startMs };
    this.removeExitHook = onProcessExit(() => {
      log.beginExit();
      this.keepForExit();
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

  async flush(): Promise<void> {
    const { log, store } = this;
    for (let attempt = 1; ; attempt++) {
      if (this.isUnsettled) await this.settled();
      if (!store.config.settings.appendonly) {
        throw new UsageError("flush() needs the AOF, and `appendonly` is off. Use save() instead.");
      }
      if (this.closing !== undefined) return this.closing;
      if (log.state.name === "standby" && store.engine.isInUnit) await endOfUnit();
      this.endStandby();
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
    return this.request("seed", () => this.inPlace([this.guard.log], async () => {}));
  }

  save(): Promise<void> {
    return this.request("save", this.saveWork);
  }

  saveBeforeExit(): void {
    const { name } = this.log.state;
    if (this.store.config.settings.appendonly || name === "closed" || name === "standby") return;
    if (this.dump.isStale || this.guard.dump.changedPaths().length > 0) this.saveAtExit();
  }

  rewrite(): Promise<void> {
    return this.request("rewrite", this.rewriteWork);
  }

  backup(dir: string): Promise<void> {
    if (this.isClosing) return Promise.reject(new ClosedError());
    const backup = lazyBackup.writeBackup(this.store, this.snapshots, this.fileSystem, this.layout.dir, dir);
    this.backups.add(backup);
    return backup.finally(() => this.backups.delete(backup));
  }

  replaceContents(swap: () => void, { keepsOld } = { keepsOld: false }): Promise<void> {
    return this.request("reload", async (signal) => {
      if (keepsOld) await this.inPlace([this.guard.log], () => this.setContentsAside());
      await this.replaceNow(swap, signal);
    });
  }

  reload(source: "rdb" | "aof"): Promise<void> {
    return this.request("reload", async (signal) => {
      const { store, fileSystem, layout, log } = this;
      try {
        if (source === "rdb") {
          return await lazyDebugReload.reloadDump(store, fileSystem, layout.dumpPath, (swap) =>
            this.replaceNow(swap, signal),
          );
        }
        this.endStandby();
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
      aofStalledFsyncs: log.stalledSyncCount,
      aofPendingFsyncMs: log.pendingSyncMs,
      rdbSaveInProgress: jobs.has("save"),
      rdbSaves: dump.saveCount,
      rdbChangesSinceLastSave: dump.changesSinceLastSave,
      rdbLastSaveAtMs: dump.lastSaveAtMs,
      rdbLastSaveError: dump.lastError,
    };
  }

  async close({ save }: { readonly save?: boolean } = {}): Promise<void> {
    const { log, guard, store } = this;
    this.isClosing = true;
    log.stopRetrying();
    realTimers.clearInterval(this.savePointTimer);
    await Promise.all([this.jobs.close(), Promise.allSettled(this.backups)]);
    const work = async (): Promise<void> => {
      try {
        if (log.state.name === "standby" && !this.hasWrites && save !== true) return;
        if (store.config.settings.appendonly) await this.withUsage([guard.log], () => this.finishWithLog(save));
        else await this.withUsage(guard.all, () => this.finishWithDump(save));
      } finally {
        await this.letGo();
      }
    };
    this.closing = this.jobs.run({ kind: "seed", work });
    return this.closing;
  }

  private get hasWrites(): boolean {
    return this.store.engine.stats.changes !== this.changesAtOpen;
  }

  /** Whether a flush has to wait: for a new log, for room that a rewrite makes, or for contents that are being replaced. */
  private get isUnsettled(): boolean {
    const { jobs, log } = this;
    if (jobs.has("seed") || jobs.has("reload")) return true;
    return isBeingReplaced(log.state)
      ? jobs.current !== undefined
      : log.state.name === "blocked" && jobs.has("rewrite");
  }

  /** A `set` cannot wait, so this holds the event loop. A failure shows in the log's state. */
  private endStandby(): void {
    const { log, takeOver, store } = this;
    if (log.state.name !== "standby") return;
    const { appendonly } = store.config.settings;
    const seeds = appendonly && takeOver.needsBase;
    try {
      const change = runNow(takeOver.checkFiles());
      runNow(takeOver.steps(appendonly));
      if (!appendonly) log.enter({ name: "off" });
      else if (takeOver.needsBase) this.rewriter.seedNow();
      const { warnings, setAside, tornTail } = takeOver.recovery;
      const news = warnings.filter((each) => !this.recovery.warnings.includes(each));
      if (news.length > 0) store.warnings.warn("RECOVERY", news.join(" "), { subject: "first write" });
      this.recovery = { ...this.recovery, warnings, setAside, tornTail, seededAof: seeds };
      this.reportChange(change);
    } catch (error) {
      if (!log.noteDisturbance(this.guard.lost)) log.enter({ name: "standby", fault: { operation: "append", error } });
    }
  }

  /** Runs `work` once the lock and these files are known to be ours, and again if they change meanwhile. */
  private async inPlace(watched: readonly WatchedFiles[], work: () => Promise<void>): Promise<void> {
    const { fileSystem, guard, log } = this;
    this.endStandby();
    if (log.state.name === "standby") throw log.whyNotLive;
    for (let attempt = 1; ; attempt++) {
      try {
        // With nothing amiss there is no await, so that a snapshot holds exactly the writes made before the call.
        if (guard.isDisturbed(watched))
          this.reportChange(await reclaim(fileSystem, guard, log, this.rewriter, this.dump));
        return await work();
      } catch (error) {
        const mayPass = error instanceof DisturbedError || guard.isDisturbed(watched);
        if (log.noteDisturbance(guard.lost)) throw guard.lost;
        if (!mayPass || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  }

  /** Saving usage takes a while, and what `work` has made findable must still be so when the caller hears of it. */
  private async withUsage(watched: readonly WatchedFiles[], work: () => Promise<void>): Promise<void> {
    await work();
    await this.snapshots.saveUsage(this.guard.forHints(), this.layout.dir);
    if (this.guard.isDisturbed(watched)) await work();
  }

  private async finishWithDump(save: boolean | undefined): Promise<void> {
    if (save === false) return;
    await this.inPlace(this.guard.all, async () => {}).catch((error: unknown) => {
      throw asDiskError(error, `Could not save ${this.layout.dumpPath}`, OLD_FILES_KEPT);
    });
    if (save ?? this.dump.isStale) await this.saveNow(undefined);
  }

  private async finishWithLog(save: boolean | undefined): Promise<void> {
    const { dump, rewriter } = this;
    try {
      if (save ?? (dump.isStale && dump.savePoints.length > 0)) await this.saveNow(undefined);
    } finally {
      // Expired keys are garbage too, and a short run may not have come to them.
      if (rewriter.isLarge) await this.snapshots.afterExpiry(undefined, ignoreError);
      if (rewriter.isDue) await this.rewriteNow(undefined).catch(ignoreError);
      await this.keepLastWrites();
    }
  }

  /** Memory is about to go, so a log that cannot be synced gets a last chance by a new log, and then by a dump. */
  private async keepLastWrites(): Promise<void> {
    const { log, guard, rewriter } = this;
    rewriter.keepsRoom = false;
    try {
      try {
        await log.flush();
        log.checkFiles(Number.POSITIVE_INFINITY);
      } catch {
        await this.inPlace([guard.log], () => rewriter.rewrite(undefined));
        await log.flush();
      }
    } catch (error) {
      if (guard.lost !== undefined) throw guard.lost;
      if (log.state.name !== "standby") await log.stop();
      await this.saveNow(undefined).catch(() => {
        const nextStep = "The cache is closed. The next open() gives the writes that had reached the disk.";
        throw new DiskError("NOT_DURABLE", "The last writes could not be made durable", error, nextStep);
      });
    }
  }

  private async letGo(): Promise<void> {
    this.isClosing = true;
    await this.log.close();
    this.removeExitHook();
    this.guard.release();
  }

  /** There is no time for a new log, but there is for a dump. To throw here would change the process's exit code. */
  private keepForExit(): void {
    const { log, store } = this;
    const hasNewWrites = store.engine.effects.pendingBytes > 0;
    this.rewriter.keepsRoom = false;
    let isLogged = false;
    try {
      if (this.hasWrites) this.endStandby();
      log.appender?.flushForExit();
      if (hasNewWrites && log.appender !== undefined) log.checkFiles();
      isLogged = log.state.name === "live" || log.state.name === "blocked";
    } catch {
      // The dump is tried next.
    }
    if (log.state.name === "closed" || (log.state.name === "standby" && !this.hasWrites)) return;
    try {
      if (log.state.name === "standby") throw log.whyNotLive;
      if (!store.config.settings.appendonly) this.saveBeforeExit();
      else if (!isLogged) this.saveAtExit();
    } catch (error) {
      this.reportLoss(faultOf(log.state)?.error ?? error);
    }
  }

  private saveAtExit(): void {
    this.guard.retakeNow();
    this.dump.saveNow(this.rewriter.bookmark());
  }

  /** A warning would need another turn. A simulated disk whose power was cut has lost what its test meant it to. */
  private reportLoss(error: unknown): void {
    const isSimulatedCut = "hasLostPower" in this.fileSystem && this.fileSystem.hasLostPower === true;
    if (this.hasReportedLoss || !this.hasWrites || isSimulatedCut) return;
    this.hasReportedLoss = true;
    try {
      writeSync(2, `ebbdb: the last writes to ${this.layout.dir} are lost as the process exits: ${messageOf(error)}\n`);
    } catch {
      // Standard error is closed, or on the same full disk.
    }
  }

  private request(kind: JobKind, work: Work, endsAtClose = false): Promise<void> {
    return this.isClosing ? Promise.reject(new ClosedError()) : this.jobs.run({ kind, work, endsAtClose });
  }

  private reportChange({ paths, setAside }: DirectoryChangedEvent): void {
    if (paths.length + setAside.length === 0) return;
    this.dump.isBehind ||= paths.length > 0;
    this.recovery = { ...this.recovery, setAside: [...this.recovery.setAside, ...setAside] };
    emitSoon(this.store, "directoryChanged", { paths, setAside });
  }

  private async saveNow(signal: AbortSignal | undefined): Promise<void> {
    const { guard, dump, log, rewriter } = this;
    try {
      await this.inPlace(guard.all, async () => {
        if (!dump.isClear) this.reportChange({ paths: [], setAside: await run(dump.clear()) });
        await dump.save(
          signal,
          () => rewriter.bookmark(),
          async () => log.appender?.flush().catch(ignoreError),
        );
        await this.noteHandover();
        // Another log that has come meanwhile could win over this dump.
        for (const files of guard.all) files.check();
      });
    } catch (error) {
      throw this.reportFailure("save", error, `Could not save ${this.layout.dumpPath}`);
    }
  }

  /** See `Layout.handoverPath`. The file holds no data, so no failure is worth reporting. */
  private async noteHandover(): Promise<void> {
    const { logId, folder } = this.rewriter;
    const text = handoverText(logId, folder.end);
    if (this.log.state.name !== "off" || folder.sizeBytes === 0 || text === this.notedHandover) return;
    this.notedHandover = text;
    await run(attempt(writeSyncedFile(this.guard.forHints(), this.layout.handoverPath, Buffer.from(text))));
  }

  /** With the AOF off this writes a log and lets go of it again, as Redis does. `swap` runs once, however many attempts it takes. */
  private async rewriteNow(signal: AbortSignal | undefined, swap?: () => void): Promise<void> {
    const { rewriter } = this;
    let pendingSwap = swap;
    const swapOnce = (): void => {
      pendingSwap?.();
      pendingSwap = undefined;
    };
    const work = (): Promise<void> =>
      pendingSwap ? rewriter.seed(signal, { swap: swapOnce }) : rewriter.rewrite(signal);
    try {
      await rewriter.count(() => this.inPlace([this.guard.log], work));
    } catch (error) {
      throw this.reportFailure("rewrite", error, `Could not rewrite the AOF in ${this.layout.folder}`);
    } finally {
      if (!this.store.config.settings.appendonly) await this.stopLog();
    }
  }

  private replaceNow(swap: () => void, signal: AbortSignal): Promise<void> {
    this.endStandby();
    this.dump.isBehind = true;
    if (this.log.state.name !== "off") return this.rewriteNow(signal, swap);
    swap();
    return this.saveNow(signal);
  }

  private async setContentsAside(): Promise<void> {
    const { fileSystem, snapshots, store } = this;
    const { dir, wipedDumpPath: path } = this.layout;
    const snapshot = snapshots.take({});
    try {
      await run(replaceFile(fileSystem, path, snapshots.contentsOf(snapshot)));
      await fileSystem.syncDirectory(dir);
    } catch (error) {
      throw this.reportFailure("save", error, `Could not set the replica's data aside in ${path}`);
    } finally {
      snapshot.close();
    }
    this.recovery = { ...this.recovery, setAside: [...new Set([...this.recovery.setAside, path])] };
    const message = `The master came back empty, or nearly. This replica's ${snapshot.keyCount} keys are set aside in ${path}.`;
    store.warnings.warn("REPLICA_WIPED", message);
  }

  private reportFailure(operation: "save" | "rewrite", error: unknown, problem: string): unknown {
    const fault = this.log.reportedFault;
    // A failure that has broken the log has had its event already.
    if (!(error instanceof ClosedError) && error !== fault?.error && error !== this.guard.lost) {
      emitSoon(this.store, "diskError", { operation, error, refusesWrites: fault !== undefined });
    }
    return asDiskError(error, problem, OLD_FILES_KEPT);
  }

  /** Asks for the job that brings the log in line with the setting. It finds nothing to do if another job has done it. */
  private followAppendonly(): void {
    const { store, log } = this;
    this.watchSavePoints();
    if (store.config.settings.appendonly && log.state.name === "off") log.enterSeeding(undefined);
    const follow = async (signal: AbortSignal): Promise<void> => {
      await endOfUnit(); // We may be called in the middle of a drain.
      if (!store.config.settings.appendonly) await this.stopLog();
      else if (isBeingReplaced(log.state) || log.state.name === "off") await this.rewriteNow(signal);
      else this.endStandby();
    };
    this.request("seed", follow).catch(ignoreError); // A failure is reported by event and status.
  }

  private async stopLog(): Promise<void> {
    const { name } = this.log.state;
    if (name === "standby") return;
    this.dump.isBehind ||= name !== "off";
    await this.log.stop();
  }

  private async mend(): Promise<void> {
    const { log } = this;
    if (log.state.name === "standby") this.endStandby();
    else if (log.state.name === "blocked") await log.state.appender.flush().catch(ignoreError);
    else await this.request("rewrite", async (signal) => faultOf(log.state) && this.rewriteNow(signal), true);
    this.rewriteIfDue();
  }

  private rewriteIfDue(): void {
    if (!this.rewriter.isDue || this.jobs.has("rewrite")) return;
    const rewriteIfStillDue = async (signal: AbortSignal): Promise<void> => {
      await endOfUnit(); // We are called in the middle of a drain.
      if (this.rewriter.isDue) await this.rewriteNow(signal);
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
      this.request("save", (signal) => this.saveNow(signal), true).catch(ignoreError);
    };
    this.savePointTimer = realTimers.setInterval(saveIfDue, SAVE_POINTS_EVERY_MS).unref();
  }
}
