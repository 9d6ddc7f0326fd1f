/**
 * A store's directory once it is locked and loaded. It decides when the log and the dump are written, and Rewriter and
 * Saver do the writing. Every job runs through PathKeeper, which first makes sure that the path is still ours.
 */
import { resolve } from "node:path";
import { ClosedError, messageOf, UsageError } from "../base/errors.js";
import { endOfUnit, monotonicMs } from "../base/slices.js";
import { asDiskError } from "../disk/errors.js";
import type { FileSystem } from "../disk/file-system.js";
import { expandHome, ignoreError } from "../disk/files.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import { emitSoon } from "./disk-events.js";
import { writeBackup } from "./dump/backup.js";
import { DumpFile } from "./dump/dump-file.js";
import { Hints } from "./dump/hints.js";
import { Saver } from "./dump/saver.js";
import { afterExpiry } from "./dump/snapshots.js";
import type { Claim } from "./guard/claim.js";
import { PathKeeper } from "./guard/path-keeper.js";
import type { WatchedFiles } from "./guard/watched-files.js";
import type { Host } from "./host.js";
import { type JobKind, Jobs, type Work } from "./jobs.js";
import { LogFlusher } from "./log/flusher.js";
import { LogFolder } from "./log/folder.js";
import { LogHealth } from "./log/health.js";
import { LiveLog } from "./log/live-log.js";
import { Rewriter } from "./log/rewriter.js";
import { faultOf, isBeingReplaced, type LogState } from "./log/state.js";
import { SyncPolicy } from "./log/sync-policy.js";
import type { LogEnd, Persistence, PersistenceStatus } from "./persistence.js";
import { newLogId } from "./plan/aux-fields.js";
import type { Layout } from "./plan/layout.js";
import type { Recovered } from "./recovery/recover.js";
import { reloadDump, reloadLog } from "./recovery/reload.js";
import type { Recovery } from "./recovery/result.js";

const OLD_FILES_KEPT = "The old files were kept. Check the disk and its space, then try again.";

export class DataDirectory implements Persistence {
  recovery!: Recovery;
  private readonly log: LiveLog;
  private readonly dump: DumpFile;
  private readonly flusher: LogFlusher;
  private readonly policy: SyncPolicy;
  private readonly health: LogHealth;
  private readonly saver: Saver;
  private readonly rewriter: Rewriter;
  private readonly keeper: PathKeeper;
  private readonly hints: Hints;
  private readonly jobs: Jobs;
  private readonly backups = new Set<Promise<void>>();
  private isClosing = false;

  /** As in Redis, save points mean that FLUSHALL is saved at once, so that a kill does not bring the keys back. */
  private readonly saveIfEmptied = (): void => {
    if (this.store.engine.keyCount > 0 || this.saver.savePoints.length === 0 || this.jobs.has("reload")) return;
    this.request("save", this.saveWork).catch(ignoreError);
  };
  private readonly saveWork: Work = (signal) =>
    this.withUsage([this.claim.log, this.claim.dump], () => this.saveNow(signal));
  private readonly rewriteWork: Work = (signal) => this.withUsage([this.claim.log], () => this.rewriteNow(signal));

  constructor(
    private readonly store: Host,
    private readonly fileSystem: FileSystem,
    private readonly layout: Layout,
    private readonly claim: Claim,
    private readonly recovered: Recovered,
  ) {
    const id = recovered.log?.identity.id ?? newLogId();
    const bookmark = recovered.dumps.dump?.bookmark;
    const folder = new LogFolder(
      claim.log.fileSystem,
      layout,
      recovered.log,
      bookmark?.logId === id ? bookmark.seq : 0,
    );
    this.jobs = new Jobs(() => store.engine.isInUnit);
    this.dump = new DumpFile(claim.dump, layout);
    this.log = new LiveLog(store, folder, id, {
      onStateChanged: (state) => this.followState(state),
      onAppended: () => this.afterAppend(),
      onSyncBegan: () => this.health.timeSync(),
      heldDump: () => this.dump.heldFingerprint,
      isDumpStale: () => this.saver.isDumpStale,
    });
    this.saver = new Saver(store, this.log, this.dump);
    this.flusher = new LogFlusher(store, this.log, claim, this.jobs, () => this.saveAtExit());
    this.policy = new SyncPolicy(store, this.flusher);
    this.health = new LogHealth(store, () => this.mend());
    this.keeper = new PathKeeper(fileSystem, claim, this.log, this.dump, ({ paths, setAside }) => {
      this.saver.isDumpBehind ||= paths.length > 0;
      this.reportChange(paths, setAside);
    });
    this.rewriter = new Rewriter(store, this.log, (work) => this.keeper.inPlace([claim.log], work));
    this.hints = new Hints(store, claim.hints, layout);
  }

  /** Gets the log ready for writes. `startMs` is when the opening began. */
  async start(startMs: number): Promise<void> {
    const { store, log } = this;
    const { report, ending, dumps, dumpStanding, isPartial } = this.recovered;
    const { appendonly } = store.config.settings;
    const seededAof = appendonly && (ending === undefined || ending.brokenHeader !== undefined || isPartial);
    this.recovery = { ...report, seededAof, durationMs: 0 };
    // A dump that would cause a warning again is replaced at the next chance.
    this.saver.isDumpBehind = report.source === "aof" || (report.source === "rdb" && report.warnings.length > 0);
    try {
      await this.dump.adopt(dumps, dumpStanding !== "foreign");
      if (seededAof) await this.jobs.run({ kind: "seed", work: () => log.seed(undefined) });
      else if (ending !== undefined && appendonly) log.resume(await log.folder.reopen(ending.files));
      else if (ending !== undefined) await log.folder.syncLoaded(ending.files).catch(ignoreError);
    } catch (error) {
      await this.letGo();
      throw error;
    }
    // Not in the background, which a program that always ends by process.exit() would never let finish.
    if (this.rewriter.isDue || (appendonly && !seededAof && dumpStanding === "equal")) {
      await this.request("rewrite", (signal) => this.rewriteNow(signal)).catch(ignoreError);
    }
    this.recovery = { ...this.recovery, durationMs: monotonicMs() - startMs };
    this.watchSavePoints();
    store.engine.tableExchanges.toggle(this.saveIfEmptied, true);
    store.config.onChange("save", () => this.watchSavePoints());
    store.config.onChange("appendonly", () => this.followAppendonly());
    store.config.onChange("autoAofRewriteMinSize", () => this.rewriteIfDue());
    store.config.onChange("autoAofRewritePercentage", () => this.rewriteIfDue());
  }

  get loadedTimeMs(): number | undefined {
    return this.recovered.timeMs;
  }

  commit(): void {
    const { appender } = this.log;
    if (appender === undefined) return;
    appender.noteUnit(this.store.engine.nowMs);
    this.policy.commit();
  }

  groupCommit(work: () => void): void {
    this.policy.groupCommit(work);
  }

  writeRefusal(): Error | undefined {
    return this.health.writeRefusal();
  }

  logEnd(): LogEnd | undefined {
    const { state } = this.log;
    if (state.name !== "live") return undefined;
    const { entry, writtenBytes } = state.appender.current;
    return { path: this.layout.pathOf(entry.name), sizeBytes: writtenBytes };
  }

  flush(): Promise<void> {
    return this.flusher.flush();
  }

  settled(): Promise<void> {
    return this.flusher.settled();
  }

  checkPlace(): Promise<void> {
    return this.request("seed", () => this.keeper.inPlace([this.claim.log], async () => {}));
  }

  save(): Promise<void> {
    return this.request("save", this.saveWork);
  }

  saveBeforeExit(): void {
    if (this.store.config.settings.appendonly || this.log.state.name === "closed") return;
    if (this.saver.isDumpStale || this.claim.dump.changedPaths().length > 0) this.saveAtExit();
  }

  rewrite(): Promise<void> {
    return this.request("rewrite", this.rewriteWork);
  }

  async backup(dir: string): Promise<void> {
    if (typeof dir !== "string" || dir === "") throw new UsageError("backup() takes the path of a directory.");
    if (this.isClosing) throw new ClosedError();
    const { store, fileSystem, layout } = this;
    const backup = writeBackup(
      store,
      fileSystem,
      layout.dir,
      fileSystem === nodeFileSystem ? resolve(expandHome(dir)) : dir,
    );
    this.backups.add(backup);
    try {
      await backup;
    } catch (error) {
      throw asDiskError(error, `Could not write a backup to ${dir}`, OLD_FILES_KEPT);
    } finally {
      this.backups.delete(backup);
    }
  }

  replaceContents(swap: () => void): Promise<void> {
    return this.request("reload", (signal) => this.replaceNow(swap, signal));
  }

  reload(source: "rdb" | "aof"): Promise<void> {
    return this.request("reload", async (signal) => {
      const { store, fileSystem, layout } = this;
      try {
        if (source === "rdb")
          return await reloadDump(store, fileSystem, layout.dumpPath, (swap) => this.replaceNow(swap, signal));
        await this.log.appender?.flush();
        if (store.config.settings.appendonly && this.log.state.name !== "live") throw this.log.whyNotLive;
        this.saver.isDumpBehind = true;
        await reloadLog(store, fileSystem, layout);
      } catch (error) {
        throw asDiskError(error, `Could not reload the ${source === "aof" ? "AOF" : "dump"}`, "Check the file.");
      }
    });
  }

  status(): PersistenceStatus {
    const { log, saver, jobs, store, health } = this;
    const { appender, state, folder } = log;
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
      aofStalledFsyncs: health.stalledSyncCount,
      aofPendingFsyncMs: health.pendingSyncMs,
      rdbSaveInProgress: jobs.has("save"),
      rdbSaves: saver.saveCount,
      rdbChangesSinceLastSave: saver.changesSinceLastSave,
      rdbLastSaveAtMs: saver.lastSaveAtMs,
      rdbLastSaveError: saver.lastError,
    };
  }

  async close({ save }: { readonly save?: boolean } = {}): Promise<void> {
    this.isClosing = true;
    this.health.stop();
    this.saver.stop();
    await Promise.all([this.jobs.close(), Promise.allSettled(this.backups)]);
    const work = async (): Promise<void> => {
      const { log, dump } = this.claim;
      try {
        if (this.store.config.settings.appendonly) await this.withUsage([log], () => this.finishWithLog(save));
        else await this.withUsage([log, dump], () => this.finishWithDump(save));
      } finally {
        await this.letGo();
      }
    };
    return this.flusher.noteClosing(this.jobs.run({ kind: "seed", work }));
  }

  /** Saving usage takes a while, and what `work` has made findable must still be so when the caller hears of it. */
  private async withUsage(watched: readonly WatchedFiles[], work: () => Promise<void>): Promise<void> {
    await work();
    await this.hints.saveUsage();
    if (this.keeper.isDisturbed(watched)) await work();
  }

  private async finishWithDump(save: boolean | undefined): Promise<void> {
    if (save === false) return;
    const { claim, saver } = this;
    await this.keeper
      .inPlace([claim.log, claim.dump], async () => {})
      .catch((error: unknown) => {
        throw asDiskError(error, `Could not save ${this.layout.dumpPath}`, OLD_FILES_KEPT);
      });
    if (save ?? saver.isDumpStale) await this.saveNow(undefined);
  }

  private async finishWithLog(save: boolean | undefined): Promise<void> {
    const { saver } = this;
    try {
      if (save ?? (saver.isDumpStale && saver.savePoints.length > 0)) await this.saveNow(undefined);
    } finally {
      // Expired keys are garbage too, and a short run may not have come to them.
      if (this.rewriter.mayBeDue) await afterExpiry(this.store, undefined, ignoreError);
      if (this.rewriter.isDue) await this.rewriteNow(undefined).catch(ignoreError);
      await this.flusher.keepLastWrites(
        () => this.keeper.inPlace([this.claim.log], () => this.log.rewrite(undefined)),
        () => this.saveNow(undefined),
      );
    }
  }

  private async letGo(): Promise<void> {
    this.isClosing = true;
    this.health.stop();
    await this.log.close();
    this.policy.stop();
    this.claim.release();
  }

  private request(kind: JobKind, work: Work, endsAtClose = false): Promise<void> {
    return this.isClosing ? Promise.reject(new ClosedError()) : this.jobs.run({ kind, work, endsAtClose });
  }

  private reportChange(paths: readonly string[], setAside: readonly string[]): void {
    if (paths.length + setAside.length === 0) return;
    this.recovery = { ...this.recovery, setAside: [...this.recovery.setAside, ...setAside] };
    emitSoon(this.store, "directoryChanged", { paths, setAside });
  }

  private async saveNow(signal: AbortSignal | undefined): Promise<void> {
    const { claim, dump } = this;
    try {
      await this.keeper.inPlace([claim.log, claim.dump], async () => {
        if (!dump.isClear) this.reportChange([], await dump.clear());
        await this.saver.save(signal);
        await this.hints.noteHandover(this.log);
        // Another log that has come meanwhile could win over this dump.
        for (const files of [claim.dump, claim.log]) files.check();
      });
    } catch (error) {
      throw this.reportFailure("save", error, `Could not save ${this.layout.dumpPath}`);
    }
  }

  /** With the AOF off this writes a log and lets go of it again, as Redis does. */
  private async rewriteNow(signal: AbortSignal | undefined, swap?: () => void): Promise<void> {
    try {
      await this.rewriter.rewrite(signal, swap);
    } catch (error) {
      throw this.reportFailure("rewrite", error, `Could not rewrite the AOF in ${this.layout.folder}`);
    } finally {
      if (!this.store.config.settings.appendonly) await this.stopLog();
    }
  }

  private saveAtExit(): void {
    this.claim.retakeNow();
    this.saver.saveNow();
  }

  private replaceNow(swap: () => void, signal: AbortSignal): Promise<void> {
    this.saver.isDumpBehind = true;
    if (this.log.state.name !== "off") return this.rewriteNow(signal, swap);
    swap();
    return this.saveNow(signal);
  }

  private reportFailure(operation: "save" | "rewrite", error: unknown, problem: string): unknown {
    const { fault } = this.health;
    // A failure that has broken the log has had its event already.
    if (!(error instanceof ClosedError) && error !== fault?.error && error !== this.claim.lost) {
      emitSoon(this.store, "diskError", { operation, error, refusesWrites: fault !== undefined });
    }
    return asDiskError(error, problem, OLD_FILES_KEPT);
  }

  private followState(state: LogState): void {
    this.health.follow(state);
    if (!isBeingReplaced(state)) return;
    if (this.log.appender !== undefined) this.policy.restart();
    else this.followAppendonly();
  }

  /** Asks for the job that brings the log in line with the setting. It finds nothing to do if another job has done it. */
  private followAppendonly(): void {
    const { store, log } = this;
    this.watchSavePoints();
    if (store.config.settings.appendonly) log.expectSeed();
    const follow = async (signal: AbortSignal): Promise<void> => {
      await endOfUnit(); // We may be called in the middle of a drain.
      if (!store.config.settings.appendonly) await this.stopLog();
      else if (isBeingReplaced(log.state) || log.state.name === "off") await this.rewriteNow(signal);
    };
    this.request("seed", follow).catch(ignoreError); // A failure is reported by event and status.
  }

  private stopLog(): Promise<void> {
    this.saver.isDumpBehind ||= this.log.state.name !== "off";
    return this.log.stop();
  }

  private async mend(): Promise<void> {
    const { log } = this;
    if (log.state.name === "blocked") return log.state.appender.flush();
    return this.request("rewrite", async (signal) => faultOf(log.state) && this.rewriteNow(signal), true);
  }

  private afterAppend(): void {
    this.policy.onAppended();
    this.rewriteIfDue();
  }

  private rewriteIfDue(): void {
    if (!this.rewriter.isDue || this.jobs.has("rewrite")) return;
    const rewriteIfStillDue = async (signal: AbortSignal): Promise<void> => {
      await endOfUnit(); // We are called in the middle of a drain.
      if (this.rewriter.isDue) await this.rewriteNow(signal);
    };
    // What was deleted meanwhile may call for another, and no later write need come to say so.
    this.request("rewrite", rewriteIfStillDue).then(() => this.rewriteIfDue(), ignoreError);
  }

  private watchSavePoints(): void {
    if (this.isClosing) return;
    this.saver.watch(() => {
      if (!this.jobs.has("save")) this.request("save", (signal) => this.saveNow(signal), true).catch(ignoreError);
    });
  }
}
