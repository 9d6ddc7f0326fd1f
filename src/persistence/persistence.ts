import { resolve } from "node:path";
import { asDiskError } from "../base/disk-errors.js";
import { nodeFileSystem } from "../base/node-file-system.js";
import { monotonicMs } from "../base/slices.js";
import type { Options } from "../config/config.js";
import { surveyDirectory } from "../datadir/survey.js";
import { DataDirectory } from "./data-directory.js";
import type { Host } from "./host.js";
import { loadDirectory } from "./load.js";
import { type DirectoryLock, lockDirectory } from "./lock.js";
import type { Recovery } from "./recovery.js";

export type { DiskErrorEvent } from "./disk-events.js";
export type { Recovery };

export interface PersistenceStatus {
  readonly aofEnabled: boolean;
  readonly aofCurrentBytes: number;
  readonly aofBaseBytes: number;
  readonly aofBufferBytes: number;
  readonly aofRewriteInProgress: boolean;
  readonly aofRewrites: number;
  readonly aofLastRewriteError: string | undefined;
  /** Set while writes are refused. */
  readonly aofWriteError: string | undefined;
  readonly rdbSaveInProgress: boolean;
  readonly rdbSaves: number;
  readonly rdbChangesSinceLastSave: number;
  readonly rdbLastSaveAtMs: number;
  readonly rdbLastSaveError: string | undefined;
}

/** A store's directory. */
export interface Persistence {
  readonly recovery: Recovery;
  /** Runs after each unit that left effects. Under `always` it writes and syncs them, and throws if it cannot. */
  commit(): void;
  /** Runs `work`, and commits all its units together at the end, with one write and at most one fsync. */
  groupCommit(work: () => void): void;
  /** What writes are to throw, while the log cannot take them. */
  writeRefusal(): Error | undefined;
  flush(): Promise<void>;
  save(): Promise<void>;
  rewrite(): Promise<void>;
  backup(dir: string): Promise<void>;
  /**
   * For a replica's full sync: `swap` replaces the contents behind the log's back, in a turn of this method's choosing.
   * Resolves once a base with the new contents is committed. Until then a restart gives the old ones.
   */
  replaceContents(swap: () => void): Promise<void>;
  /** Reads the dump or the log back into the emptied engine, for DEBUG RELOAD and DEBUG LOADAOF. */
  reload(source: "rdb" | "aof"): Promise<void>;
  status(): PersistenceStatus;
  close(options?: { readonly save?: boolean }): Promise<void>;
}

/** Locks the directory, loads it into the store's engine, and starts the log. */
export async function openPersistence(store: Host, options: Options, heldLock?: DirectoryLock): Promise<Persistence> {
  const fileSystem = options.fileSystem ?? nodeFileSystem;
  const { settings } = store.config;
  // The process may change its working directory while we run.
  const dir = fileSystem === nodeFileSystem ? resolve(settings.dir as string) : (settings.dir as string);
  const startMs = monotonicMs();
  let unlock: (() => void) | undefined;
  try {
    const lock = heldLock ?? (await lockDirectory(fileSystem, dir, { timeoutMs: settings.lockTimeoutMs }));
    unlock = () => lock.release();
    const loaded = await loadDirectory(store, fileSystem, await surveyDirectory(fileSystem, { ...settings, dir }));
    const directory = new DataDirectory(store, fileSystem, loaded, unlock);
    await directory.start(startMs);
    return directory;
  } catch (error) {
    unlock?.();
    const nextStep = "Check that it is a directory that this process may write to, on a disk with space.";
    throw asDiskError(error, `Could not open ${dir}`, nextStep);
  }
}
