/** Writes the dump: when asked, and at save points. */
import { messageOf } from "../../base/errors.js";
import { monotonicMs, realTimers } from "../../base/slices.js";
import { type SavePoint, savePointsOf } from "../../config/settings.js";
import { ignoreError } from "../../disk/files.js";
import { emitSoon } from "../disk-events.js";
import type { Host } from "../host.js";
import type { LiveLog } from "../log/live-log.js";
import { auxOfDump } from "../plan/aux-fields.js";
import type { DumpFile } from "./dump-file.js";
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
    private readonly log: LiveLog,
    private readonly dump: DumpFile,
  ) {
    this.lastSaveAtMs = store.engine.now();
    this.savedChanges = store.engine.stats.allChanges;
  }

  get changesSinceLastSave(): number {
    return this.store.engine.stats.allChanges - this.savedChanges;
  }

  get isDumpStale(): boolean {
    return this.isDumpBehind || this.changesSinceLastSave > 0;
  }

  get savePoints(): readonly SavePoint[] {
    return savePointsOf(this.store.config.settings);
  }

  async save(signal: AbortSignal | undefined): Promise<void> {
    const { store, log, dump } = this;
    const { snapshot, changes } = await afterExpiry(store, signal, () => ({
      snapshot: takeSnapshot(store, auxOfDump(log.bookmark())),
      changes: store.engine.stats.allChanges,
    }));
    try {
      const hindrance = await dump.replace(async (file) => {
        await writeSnapshot(store, snapshot, file, signal);
        // So that the log reaches the bookmark. If it cannot, the bookmark shows that the dump is the newer.
        await log.appender?.flush().catch(ignoreError);
      });
      if (hindrance !== undefined)
        emitSoon(store, "diskError", { operation: "save", error: hindrance, refusesWrites: false });
    } catch (error) {
      this.lastError = messageOf(error);
      this.retryAtMs = monotonicMs() + RETRY_AFTER_MS;
      throw error;
    } finally {
      snapshot.close();
    }
    this.noteSaved(changes);
  }

  /** For a process that is about to end. It holds the event loop, and keeps expired keys for the next load to skip. */
  saveNow(): void {
    const snapshot = takeSnapshot(this.store, auxOfDump(this.log.bookmark()));
    try {
      this.dump.replaceNow((append) => snapshot.writeNow(append));
    } finally {
      snapshot.close();
    }
    this.noteSaved(this.store.engine.stats.allChanges);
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

  private noteSaved(changes: number): void {
    this.saveCount++;
    this.savedChanges = changes;
    this.lastSaveAtMs = this.store.engine.now();
    this.lastError = undefined;
    this.isDumpBehind = false;
  }

  private get isDue(): boolean {
    const made = this.changesSinceLastSave;
    if (made === 0 || monotonicMs() < this.retryAtMs) return false;
    const waitedMs = this.store.engine.now() - this.lastSaveAtMs;
    return this.savePoints.some(({ seconds, changes }) => made >= changes && waitedMs >= seconds * 1000);
  }
}
