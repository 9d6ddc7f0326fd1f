import { resolve } from "node:path";
import { monotonicMs } from "../base/slices.js";
import type { Options } from "../config/config.js";
import { asDiskError } from "../disk/errors.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import { DataDirectory } from "./data-directory.js";
import { Claim } from "./guard/claim.js";
import { type DirectoryLock, lockDirectory } from "./guard/lock.js";
import type { Host } from "./host.js";
import { Layout } from "./plan/layout.js";
import { recover } from "./recovery/recover.js";
import type { Recovery } from "./recovery/result.js";

export type { DirectoryChangedEvent, DiskErrorEvent } from "./disk-events.js";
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
  readonly aofStalledFsyncs: number;
  readonly aofPendingFsyncMs: number;
  readonly rdbSaveInProgress: boolean;
  readonly rdbSaves: number;
  readonly rdbChangesSinceLastSave: number;
  readonly rdbLastSaveAtMs: number;
  readonly rdbLastSaveError: string | undefined;
}

export interface LogEnd {
  readonly path: string;
  readonly sizeBytes: number;
}

/** A store's directory. */
export interface Persistence {
  readonly recovery: Recovery;
  /** The latest time that the loaded files bore, in Unix milliseconds, to the second. */
  readonly loadedTimeMs: number | undefined;
  /** Runs after each unit that left effects. Under `always` it writes and syncs them, and throws if it cannot. */
  commit(): void;
  /** Runs `work`, and commits all its units together at the end, with one write and at most one fsync. */
  groupCommit(work: () => void): void;
  /** What writes are to throw, while the log cannot take them. */
  writeRefusal(): Error | undefined;
  /** The file that the next drain goes to, and its size. Undefined unless the log is live, with every drain in it. */
  logEnd(): LogEnd | undefined;
  flush(): Promise<void>;
  /** Resolves once no new log is due or under way, however that ends. */
  settled(): Promise<void>;
  /** Looks now whether the lock and the log are still at their paths, and takes the path back or rejects with DIRECTORY_LOST. */
  checkPlace(): Promise<void>;
  save(): Promise<void>;
  /** With the AOF off, saves what has changed while it holds the event loop, as an exit hook must. Throws if it cannot. */
  saveBeforeExit(): void;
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
  let claim: Claim | undefined;
  try {
    const lock = heldLock ?? (await lockDirectory(fileSystem, dir, { timeoutMs: settings.lockTimeoutMs }));
    claim = new Claim(fileSystem, dir, lock);
    const layout = new Layout(dir, settings);
    const recovered = await recover(store, fileSystem, layout, claim);
    const directory = new DataDirectory(store, fileSystem, layout, claim, recovered);
    await directory.start(startMs);
    return directory;
  } catch (error) {
    claim?.release();
    const nextStep = "Check that it is a directory that this process may write to, on a disk with space.";
    throw asDiskError(error, `Could not open ${dir}`, nextStep);
  }
}
