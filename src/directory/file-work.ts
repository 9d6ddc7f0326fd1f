/**
 * What a directory's jobs do: a save, a rewrite, the first write after Redis, and the last writes at `close` and at exit.
 * Each runs through `inPlace`, which first makes sure that the path is still ours.
 */
import { writeSync } from "node:fs";
import { ClosedError, messageOf } from "../base/errors.js";
import { asDiskError, DiskError } from "../disk/errors.js";
import type { FileSystem } from "../disk/file-system.js";
import { ignoreError, replaceFile, writeSyncedFile } from "../disk/files.js";
import { attempt, run, runNow } from "../disk/steps.js";
import type { DumpFile } from "./dump/dump-file.js";
import type { Snapshots } from "./dump/snapshots.js";
import type { Guard } from "./guard/guard.js";
import { reclaim } from "./guard/reclaim.js";
import { DisturbedError, type WatchedFiles } from "./guard/watched-files.js";
import { type DirectoryChangedEvent, emitSoon, type LiveStore } from "./live-store.js";
import type { LiveLog } from "./log/live-log.js";
import type { Rewriter } from "./log/rewriter.js";
import { faultOf } from "./log/state.js";
import { handoverText } from "./plan/aux-fields.js";
import type { Layout } from "./plan/layout.js";
import type { Recovery } from "./recovery/report.js";
import type { TakeOver } from "./take-over.js";

const OLD_FILES_KEPT = "The old files were kept. Check the disk and its space, then try again.";
/** A directory that is being removed or copied changes for a while. */
export const MAX_ATTEMPTS = 4;

export class FileWork {
  recovery: Recovery;
  private readonly layout: Layout;
  private readonly changesAtOpen: number;
  private notedHandover = "";
  private hasReportedLoss = false;

  constructor(
    private readonly store: LiveStore,
    private readonly fileSystem: FileSystem,
    private readonly guard: Guard,
    private readonly log: LiveLog,
    private readonly rewriter: Rewriter,
    private readonly dump: DumpFile,
    private readonly snapshots: Snapshots,
    readonly takeOver: TakeOver,
  ) {
    this.layout = rewriter.folder.layout;
    this.changesAtOpen = store.engine.stats.changes;
    this.recovery = takeOver.recovery;
  }

  get hasWrites(): boolean {
    return this.store.engine.stats.changes !== this.changesAtOpen;
  }

  /** A `set` cannot wait, so this holds the event loop. A failure shows in the log's state. */
  endStandby(): void {
    const { log, takeOver, store } = this;
    if (log.state.name !== "standby") return;
    const { appendonly } = store.config.settings;
    const seeds = appendonly && takeOver.needsBase;
    try {
      const change = runNow(takeOver.checkFiles());
      runNow(takeOver.steps(appendonly));
      if (!appendonly) log.enter({ name: "off" });
      else if (takeOver.needsBase) this.rewriter.seedNow();
      const { warnings, setAside, sideFiles, tornTail } = takeOver.recovery;
      const news = warnings.filter((each) => !this.recovery.warnings.includes(each));
      if (news.length > 0) store.warnings.warn("RECOVERY", news.join(" "), { subject: "first write" });
      this.recovery = { ...this.recovery, warnings, setAside, sideFiles, tornTail, seededAof: seeds };
      this.reportChange(change);
    } catch (error) {
      if (!log.noteDisturbance(this.guard.lost)) log.enter({ name: "standby", fault: { operation: "append", error } });
    }
  }

  /** Runs `work` once the lock and these files are known to be ours, and again if they change meanwhile. */
  async inPlace(watched: readonly WatchedFiles[], work: () => Promise<void>): Promise<void> {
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
  async withUsage(watched: readonly WatchedFiles[], work: () => Promise<void>): Promise<void> {
    await work();
    await this.snapshots.saveUsage(this.guard.forHints(), this.layout.dir);
    if (this.guard.isDisturbed(watched)) await work();
  }

  async saveNow(signal: AbortSignal | undefined): Promise<void> {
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

  /** With the AOF off this writes a log and lets go of it again, as Redis does. `swap` runs once, however many attempts it takes. */
  async rewriteNow(signal: AbortSignal | undefined, swap?: () => void): Promise<void> {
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

  replaceNow(swap: () => void, signal: AbortSignal): Promise<void> {
    this.endStandby();
    this.dump.isBehind = true;
    if (this.log.state.name !== "off") return this.rewriteNow(signal, swap);
    swap();
    return this.saveNow(signal);
  }

  async setContentsAside(): Promise<void> {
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

  async stopLog(): Promise<void> {
    const { name } = this.log.state;
    if (name === "standby") return;
    this.dump.isBehind ||= name !== "off";
    await this.log.stop();
  }

  /** There is no time for a new log, but there is for a dump. To throw here would change the process's exit code. */
  keepForExit(): void {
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

  saveBeforeExit(): void {
    const { name } = this.log.state;
    if (name === "closed" || name === "standby") return;
    if (this.store.config.settings.appendonly) {
      if (name === "seeding") this.saveAtExit();
    } else if (this.dump.isStale || this.guard.dump.changedPaths().length > 0) this.saveAtExit();
  }

  /** What `close` writes. `save` overrides whether that includes a dump. */
  async finish(save: boolean | undefined): Promise<void> {
    const { log, guard, store } = this;
    if (log.state.name === "standby" && !this.hasWrites && save !== true) return;
    if (store.config.settings.appendonly) await this.withUsage([guard.log], () => this.finishWithLog(save));
    else await this.withUsage(guard.all, () => this.finishWithDump(save));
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

  /** See `Layout.handoverPath`. The file holds no data, so no failure is worth reporting. */
  private async noteHandover(): Promise<void> {
    const { logId, folder } = this.rewriter;
    const text = handoverText(logId, folder.end);
    if (this.log.state.name !== "off" || folder.sizeBytes === 0 || text === this.notedHandover) return;
    this.notedHandover = text;
    await run(attempt(writeSyncedFile(this.guard.forHints(), this.layout.handoverPath, Buffer.from(text))));
  }

  private reportChange({ paths, setAside }: DirectoryChangedEvent): void {
    if (paths.length + setAside.length === 0) return;
    this.dump.isBehind ||= paths.length > 0;
    this.recovery = { ...this.recovery, setAside: [...this.recovery.setAside, ...setAside] };
    emitSoon(this.store, "directoryChanged", { paths, setAside });
  }

  private reportFailure(operation: "save" | "rewrite", error: unknown, problem: string): unknown {
    const fault = this.log.health.reportedFault;
    // A failure that has broken the log has had its event already.
    if (!(error instanceof ClosedError) && error !== fault?.error && error !== this.guard.lost) {
      emitSoon(this.store, "diskError", { operation, error, refusesWrites: fault !== undefined });
    }
    return asDiskError(error, problem, OLD_FILES_KEPT);
  }
}
