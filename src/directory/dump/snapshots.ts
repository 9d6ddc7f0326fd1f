/** How a store's snapshots begin and reach their files. */
import type { AppendFile } from "../../disk/file-system.js";
import { ignoreError } from "../../disk/files.js";
import { atSnapshotMoment } from "../../rdb/snapshot-moment.js";
import { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import type { Host } from "../host.js";

/** One fsync of gigabytes at the end would hold up the log's own writes and fsyncs. */
const SYNC_EVERY_BYTES = 16 * 1024 * 1024;

/** Expires what is due, in slices, and calls `begin` in the turn in which that ends. */
export function afterExpiry<Result>(
  store: Host,
  signal: AbortSignal | undefined,
  begin: () => Result,
): Promise<Result> {
  return atSnapshotMoment(store.engine, begin, { signal, slice: (work) => store.background.slice(work) });
}

/** Fixes the contents as they are now. Close it, whether or not it gets written. */
export const takeSnapshot = ({ engine, config }: Host, aux: Record<string, string>): RdbSnapshot =>
  new RdbSnapshot(engine, { aux, compress: config.settings.rdbcompression });

export async function writeSnapshot(
  store: Host,
  snapshot: RdbSnapshot,
  file: AppendFile,
  signal?: AbortSignal,
): Promise<void> {
  let unsyncedBytes = 0;
  let syncing: Promise<void> = Promise.resolve();
  const append = async (chunk: Buffer): Promise<void> => {
    await file.appendInBackground(chunk);
    unsyncedBytes += chunk.length;
    if (unsyncedBytes < SYNC_EVERY_BYTES) return;
    await syncing;
    unsyncedBytes = 0;
    syncing = file.sync();
    syncing.catch(ignoreError); // It is awaited later, and must not count as unhandled before.
  };
  try {
    await snapshot.writeTo(append, { signal, slice: (work) => store.background.slice(work) });
  } catch (error) {
    await syncing.catch(ignoreError);
    throw error;
  }
  await syncing;
}
