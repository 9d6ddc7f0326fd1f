/** How a store's snapshots begin and reach their files. */
import { join } from "node:path";
import { realTimers } from "../../base/slices.js";
import type { AppendFile, FileSystem } from "../../disk/file-system.js";
import { type FileContents, ignoreError, readChunks, replaceFile } from "../../disk/files.js";
import { attempt, run } from "../../disk/steps.js";
import { VALKEY_VERSION, type WritableVersion } from "../../rdb/codec/format.js";
import { VERSION_FOR_FIELD_DEADLINES } from "../../rdb/codec/versions.js";
import type { SliceOptions } from "../../rdb/slice-options.js";
import { atSnapshotMoment } from "../../rdb/snapshot-moment.js";
import { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import { keepsUsage, restoreUsage, USAGE_FILE_NAME, usageChunks } from "../../rdb/usage-file.js";
import type { LiveStore } from "../live-store.js";
import { AUX_FOR_VALKEY, type Aux } from "../plan/aux-fields.js";

/** One fsync of gigabytes at the end would hold up the log's own writes and fsyncs. */
const SYNC_EVERY_BYTES = 16 * 1024 * 1024;

/** How often a snapshot that waits for an fsync looks whether it has fallen behind. */
const LOOK_EVERY_MS = 5;
const aMoment = (): Promise<void> => new Promise((resolve) => realTimers.setTimeout(resolve, LOOK_EVERY_MS));

/** Redis and Valkey each refuse the version in which the other keeps field deadlines. */
const versionForValkey = (lowest: WritableVersion): WritableVersion =>
  lowest === VERSION_FOR_FIELD_DEADLINES ? VALKEY_VERSION : lowest;

export class Snapshots {
  private readonly slice: SliceOptions["slice"] = (work) => this.store.background.slice(work);

  constructor(
    private readonly store: LiveStore,
    private readonly isForValkey: boolean,
  ) {}

  /** Expires what is due, in slices, and calls `begin` in the turn in which that ends. */
  afterExpiry<Result>(signal: AbortSignal | undefined, begin: () => Result): Promise<Result> {
    return atSnapshotMoment(this.store.engine, begin, { signal, slice: this.slice });
  }

  /** Fixes the contents as they are now. Close it, whether or not it gets written. */
  take(aux: Record<string, string>): RdbSnapshot {
    const { engine, config } = this.store;
    const forValkey = this.isForValkey && { aux: { ...aux, ...AUX_FOR_VALKEY }, chooseVersion: versionForValkey };
    return new RdbSnapshot(engine, { aux, compress: config.settings.rdbcompression, ...forValkey });
  }

  /** In the background, `beside` begins with the writing, which is not done until both are. It must not reject. */
  contentsOf(snapshot: RdbSnapshot, signal?: AbortSignal, beside?: () => Promise<void> | undefined): FileContents {
    const later = async (file: AppendFile): Promise<void> => {
      const other = beside?.();
      await this.write(snapshot, file, signal);
      await other;
    };
    return function* (file) {
      yield { later: () => later(file), now: () => snapshot.writeNow((chunk) => file.append(chunk)) };
    };
  }

  /** Reads are in no log, so how each key was used gets a file of its own. It is only a hint, so no failure is reported. */
  async saveUsage(fileSystem: FileSystem, dir: string): Promise<void> {
    const { engine } = this.store;
    if (!keepsUsage(engine)) return;
    const later = async (file: AppendFile): Promise<void> => {
      for await (const chunk of usageChunks(engine, { slice: this.slice })) await file.appendInBackground(chunk);
    };
    const contents: FileContents = function* (file) {
      yield { later: () => later(file), now: ignoreError };
    };
    await run(attempt(replaceFile(fileSystem, join(dir, USAGE_FILE_NAME), contents)));
  }

  private async write(snapshot: RdbSnapshot, file: AppendFile, signal: AbortSignal | undefined): Promise<void> {
    let unsyncedBytes = 0;
    let isSyncing = false;
    let syncing: Promise<void> = Promise.resolve();
    const append = async (chunk: Buffer): Promise<void> => {
      if (snapshot.isBehind) file.append(chunk);
      else await file.appendInBackground(chunk);
      unsyncedBytes += chunk.length;
      if (unsyncedBytes < SYNC_EVERY_BYTES) return;
      while (isSyncing && !snapshot.isBehind) await Promise.race([syncing, aMoment()]);
      if (isSyncing) return;
      await syncing;
      unsyncedBytes = 0;
      isSyncing = true;
      syncing = file.sync().finally(() => (isSyncing = false));
      syncing.catch(ignoreError); // It is awaited later, and must not count as unhandled before.
    };
    try {
      await snapshot.writeTo(append, { signal, slice: this.slice });
    } catch (error) {
      await syncing.catch(ignoreError);
      throw error;
    }
    await syncing;
  }
}

export async function loadUsage(
  { engine }: LiveStore,
  fileSystem: FileSystem,
  dir: string,
  loadedAux?: Aux,
): Promise<void> {
  if (!keepsUsage(engine)) return;
  const chunks = readChunks(fileSystem, join(dir, USAGE_FILE_NAME));
  await restoreUsage(engine, chunks, loadedAux && { loadedAux }).catch(ignoreError);
  await chunks.return();
}
