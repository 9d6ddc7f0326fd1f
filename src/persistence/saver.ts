/** Writes the dump: when asked, and at save points. */
import { dirname } from "node:path";
import { messageOf } from "../base/errors.js";
import type { FileSystem } from "../base/file-system.js";
import { ignoreError, replaceFile } from "../base/files.js";
import { monotonicMs, realTimers } from "../base/slices.js";
import { type SavePoint, savePointsOf } from "../config/settings.js";
import { DUMP_MARK_FIELD, formatDumpMark } from "../datadir/dump-mark.js";
import type { Host } from "./host.js";
import type { LiveLog } from "./live-log.js";
import { afterExpiry, takeSnapshot, writeSnapshot } from "./snapshots.js";

const CHECK_EVERY_MS = 100;
const RETRY_AFTER_MS = 5000;

export class Saver {
  saveCount = 0;
  lastSaveAtMs: number;
  lastError: string | undefined = undefined;
  /** Whether the contents differ from the dump for a reason that the count of changes does not show. */
  isDumpBehind = false;
  private savedChanges: number;
  private retryAtMs = 0;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly store: Host,
    private readonly fileSystem: FileSystem,
    private readonly log: LiveLog,
    private readonly path: string,
  ) {
    this.lastSaveAtMs = store.engine.now();
    this.savedChanges = store.engine.stats.allChanges;
  }

  get changesSinceLastSave(): number {
    return this.store.engine.stats.allChanges - this.savedChanges;
  }

  get savePoints(): readonly SavePoint[] {
    return savePointsOf(this.store.config.settings);
  }

  async save(signal: AbortSignal | undefined): Promise<void> {
    const { store, fileSystem, log, path } = this;
    const { snapshot, changes } = await afterExpiry(store, signal, () => ({
      snapshot: takeSnapshot(store, { [DUMP_MARK_FIELD]: formatDumpMark(log.mark()) }),
      changes: store.engine.stats.allChanges,
    }));
    try {
      await replaceFile(fileSystem, path, async (file) => {
        await writeSnapshot(store, snapshot, file, signal);
        // So that the log reaches the dump's mark. If it cannot, the mark shows that the dump is the newer.
        await log.flush().catch(ignoreError);
      });
      await fileSystem.syncDirectory(dirname(path));
    } catch (error) {
      this.lastError = messageOf(error);
      this.retryAtMs = monotonicMs() + RETRY_AFTER_MS;
      throw error;
    } finally {
      snapshot.close();
    }
    this.saveCount++;
    this.savedChanges = changes;
    this.lastSaveAtMs = store.engine.now();
    this.lastError = undefined;
    this.isDumpBehind = false;
  }

  /** Calls `onDue` whenever a save point is reached. Call it again when the points change. */
  watch(onDue: () => void): void {
    this.stop();
    if (this.savePoints.length === 0) return;
    this.timer = realTimers.setInterval(() => this.isDue && onDue(), CHECK_EVERY_MS).unref();
  }

  stop(): void {
    realTimers.clearInterval(this.timer);
  }

  private get isDue(): boolean {
    const made = this.changesSinceLastSave;
    if (made === 0 || monotonicMs() < this.retryAtMs) return false;
    const waitedMs = this.store.engine.now() - this.lastSaveAtMs;
    return this.savePoints.some(({ seconds, changes }) => made >= changes && waitedMs >= seconds * 1000);
  }
}
