/**
 * Gives the log a new base, and says when one is due.
 *
 * A rewrite lists the next incr file first, so the log is whole at every moment and stays live. Seeding is for files that
 * do not lead to the present contents: nothing new is listed until the base is written, and until then a restart finds
 * the old.
 *
 * A log that filled its disk could never be rewritten. So where it is mostly garbage, a rewrite is due once it is larger
 * than the free space, and it is not let grow into the room that the new base needs.
 */
import type { Appender } from "../../aof/appender.js";
import { randomId } from "../../aof/batch-header.js";
import type { IncrFile } from "../../aof/incr-file.js";
import { codeOf, messageOf } from "../../base/errors.js";
import { monotonicMs } from "../../base/slices.js";
import { type FileContents, ignoreError } from "../../disk/files.js";
import { run, runNow } from "../../disk/steps.js";
import { estimateSnapshotBytes } from "../../engine/snapshot-size.js";
import type { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import type { DumpFile } from "../dump/dump-file.js";
import type { Snapshots } from "../dump/snapshots.js";
import type { LiveStore } from "../live-store.js";
import { auxOfBase, type Bookmark } from "../plan/aux-fields.js";
import type { LogFolder } from "./folder.js";
import type { LiveLog } from "./live-log.js";
import { isBeingReplaced } from "./state.js";

/** What a new incr file starts with. Were it not allowed for, a small cache could be due right after each rewrite. */
const EMPTY_INCR_BYTES = 384;
/** Each failed rewrite leaves one more incr file, so the wait before the next automatic one doubles. */
const FIRST_PAUSE_MS = 5000;
const LAST_PAUSE_MS = 3_600_000;
/** The room that is kept for a new base, beyond its estimate, and for the small files that go with it. */
const ROOM_FACTOR = 1.25;
const ROOM_EXTRA_BYTES = 4096;
/** Others fill the disk too. */
const MAX_BYTES_BETWEEN_LOOKS = 1024 * 1024;

/** A full disk, or a file at the limit on its size. A new log ends both. */
const isOutOfRoom = (error: unknown): boolean => codeOf(error) === "ENOSPC" || codeOf(error) === "EFBIG";

export class Rewriter {
  rewriteCount = 0;
  lastError: string | undefined = undefined;
  /** False once the cache is ending: the last writes may then have the room that is kept for a rewrite. */
  keepsRoom = true;
  private isRewriting = false;
  private pauseMs = FIRST_PAUSE_MS;
  private pausedUntilMs = 0;
  private freeBytes = Number.POSITIVE_INFINITY;
  private hadRoom = true;
  private bytesUntilLook = 0;

  constructor(
    private readonly store: LiveStore,
    private readonly log: LiveLog,
    private readonly dump: DumpFile,
    private readonly snapshots: Snapshots,
    public folder: LogFolder,
    /** The log's id, which our rewrites keep. */
    public logId: string,
  ) {}

  get isDue(): boolean {
    const { state } = this.log;
    if (state.name === "live") return this.isLarge && this.isMostlyGarbage;
    return state.name === "blocked" && isOutOfRoom(state.fault.error) && this.isMostlyGarbage && this.wouldBaseFit();
  }

  /** Whether the log is so large that fewer keys could make a rewrite due. */
  get isLarge(): boolean {
    const { sizeBytes } = this.folder;
    return sizeBytes > this.store.config.settings.autoAofRewriteMinSize || (sizeBytes > this.freeBytes && this.hadRoom);
  }

  /** Throws ENOSPC where these bytes would leave no room for the rewrite that frees the disk. */
  checkRoom(addedBytes: number): void {
    this.bytesUntilLook -= addedBytes;
    if (this.bytesUntilLook > 0) return;
    const wouldFit = this.wouldBaseFit();
    const keptBytes = estimateSnapshotBytes(this.store.engine) * ROOM_FACTOR + ROOM_EXTRA_BYTES;
    const spareBytes = this.freeBytes - addedBytes - keptBytes;
    this.bytesUntilLook = Math.min(spareBytes / 4, MAX_BYTES_BETWEEN_LOOKS);
    if (spareBytes >= 0 || !this.keepsRoom || !(wouldFit || this.isRewriting) || !this.isMostlyGarbage) return;
    const problem = "ENOSPC: the disk is nearly full, and the rest is kept for a rewrite of the log";
    throw Object.assign(new Error(problem), { code: "ENOSPC" });
  }

  /** It also brings the figure for the free space up to date. */
  wouldBaseFit(): boolean {
    this.freeBytes = this.folder.freeBytes();
    this.hadRoom = this.freeBytes >= estimateSnapshotBytes(this.store.engine) + 2 * EMPTY_INCR_BYTES;
    return this.hadRoom;
  }

  /** For a dump whose snapshot begins now. */
  bookmark(): Bookmark {
    this.store.engine.effects.drain();
    const { logId, folder, log } = this;
    const { state } = log;
    if (state.name !== "live" && state.name !== "blocked") return { isLogOn: false, logId, ...folder.end };
    const { entry, dataEndBytes, excerpt } = state.appender.current;
    return { ...folder.end, isLogOn: true, logId, seq: entry.seq, bytes: dataEndBytes, excerpt };
  }

  /** Forgets the old files. A new id keeps a copy of them that comes back from passing for this log. */
  startOver(folder: LogFolder): void {
    this.folder = folder;
    this.logId = randomId();
  }

  /** Keeps the score of `work`, which is one or more calls of `rewrite` or `seed`. */
  async count(work: () => Promise<void>): Promise<void> {
    this.isRewriting = true;
    try {
      await work();
      this.rewriteCount++;
      this.lastError = undefined;
      this.pauseMs = FIRST_PAUSE_MS;
      this.pausedUntilMs = 0;
    } catch (error) {
      this.failSeeding(error);
      this.lastError = messageOf(error);
      this.pausedUntilMs = monotonicMs() + this.pauseMs;
      this.pauseMs = Math.min(2 * this.pauseMs, LAST_PAUSE_MS);
      throw error;
    } finally {
      this.isRewriting = false;
      this.freeBytes = Number.POSITIVE_INFINITY;
      this.bytesUntilLook = 0;
    }
    if (this.log.state.name === "blocked") await this.log.flush().catch(ignoreError); // There may be room now.
  }

  /** Gives the log a new base, in whichever way its state calls for. */
  async rewrite(signal: AbortSignal | undefined): Promise<void> {
    const { log, folder } = this;
    if (log.state.name === "blocked") await log.state.appender.flush().catch(ignoreError);
    if (log.state.name !== "live") return this.seed(signal, { followsUnloggedWrites: true });
    const { appender } = log.state;
    const switchTo = (incr: IncrFile): void => {
      if (log.appender === appender && appender.current !== incr) appender.switchTo(incr);
    };
    let snapshot: RdbSnapshot | undefined;
    let incr: IncrFile | undefined;
    try {
      const created = await run(folder.createIncr());
      await run(folder.listIncr(created));
      incr = created;
      snapshot = await this.snapshots.afterExpiry(signal, () => {
        switchTo(created);
        if (log.appender !== appender) throw log.whyNotLive;
        return this.takeBase(created);
      });
      await run(folder.commitBase(created, this.contentsOf(snapshot, signal)));
    } catch (error) {
      // Even if we give up, the manifest lists the new file now, and writes belong in the last file.
      if (incr !== undefined) switchTo(incr);
      if (incr !== undefined && appender.current !== incr) await incr.file.close().catch(ignoreError);
      if (!log.noteDisturbance(error) && folder.isManifestInDoubt) log.fail({ operation: "fsync", error });
      throw error;
    } finally {
      snapshot?.close();
    }
  }

  /**
   * `swap` may replace the engine's contents, at the moment between the old log and the new. With
   * `followsUnloggedWrites`, the base is the sole copy of writes that the dump lacks.
   */
  async seed(
    signal: AbortSignal | undefined,
    { swap, followsUnloggedWrites = false }: { swap?: () => void; followsUnloggedWrites?: boolean } = {},
  ): Promise<void> {
    const { log, folder } = this;
    let incr: IncrFile | undefined;
    let appender: Appender | undefined;
    let isSoleCopy = false;
    let snapshot: RdbSnapshot | undefined;
    try {
      const created = await run(folder.createIncr());
      incr = created;
      snapshot = await this.snapshots.afterExpiry(signal, () => {
        if (log.state.name === "lost") throw log.state.error;
        log.enterSeeding(undefined);
        swap?.();
        appender = log.newAppender(created);
        log.enterSeeding(appender);
        isSoleCopy = followsUnloggedWrites && this.dump.isStale;
        return this.takeBase(created);
      });
      await log.retired;
      await run(folder.commitBase(created, this.contentsOf(snapshot, signal), isSoleCopy));
      if (appender === undefined || log.appender !== appender) throw log.whyNotLive;
      log.enter({ name: "live", appender });
      log.followAppender(appender);
    } catch (error) {
      if (!log.noteDisturbance(error)) this.failSeeding(error);
      await (appender === undefined ? incr?.file.close().catch(ignoreError) : log.retired);
      if (incr !== undefined) await run(folder.discard(incr.entry));
      throw error;
    } finally {
      snapshot?.close();
    }
  }

  /** Like `seed`, from standby, and holds the event loop meanwhile. */
  seedNow(): void {
    const { folder } = this;
    const incr = runNow(folder.createIncr());
    const snapshot = this.takeBase(incr);
    try {
      runNow(folder.commitBase(incr, this.snapshots.contentsOf(snapshot)));
    } catch (error) {
      incr.file.close().catch(ignoreError);
      runNow(folder.discard(incr.entry));
      throw error;
    } finally {
      snapshot.close();
    }
    this.log.resume(incr, true);
  }

  /** Whether the log is larger, by the set percentage, than what a rewrite would write. */
  private get isMostlyGarbage(): boolean {
    const { engine, config } = this.store;
    const { appendonly, autoAofRewritePercentage: percentage } = config.settings;
    if (!appendonly || percentage === 0 || monotonicMs() < this.pausedUntilMs) return false;
    return this.folder.sizeBytes > estimateSnapshotBytes(engine) * (1 + percentage / 100) + EMPTY_INCR_BYTES;
  }

  private failSeeding(error: unknown): void {
    if (isBeingReplaced(this.log.state)) this.log.fail({ operation: "rewrite", error });
  }

  private takeBase(incr: IncrFile): RdbSnapshot {
    return this.snapshots.take(auxOfBase(this.logId, this.dump.heldFingerprint, incr.id as string));
  }

  private contentsOf(snapshot: RdbSnapshot, signal: AbortSignal | undefined): FileContents {
    // The flush retires the old incr file, which must not be open when it is removed. A fault reports itself.
    return this.snapshots.contentsOf(snapshot, signal, () => this.log.appender?.flush().catch(ignoreError));
  }
}
