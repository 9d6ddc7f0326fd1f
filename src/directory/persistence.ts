/** What a store asks of its directory, and the way from a path to one. */
import { resolve } from "node:path";
import type { CorruptFileError } from "../base/errors.js";
import { monotonicMs } from "../base/slices.js";
import type { Options } from "../config/config.js";
import { asDiskError } from "../disk/errors.js";
import type { FileSystem } from "../disk/file-system.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import { run } from "../disk/steps.js";
import { DataDirectory } from "./data-directory.js";
import { Guard } from "./guard/guard.js";
import { type DirectoryLock, lockDirectory } from "./guard/lock.js";
import type { LiveStore } from "./live-store.js";
import { Layout } from "./plan/layout.js";
import { wrongKind } from "./plan/look.js";
import { readDirectory } from "./plan/plan.js";
import * as lazyReadOnly from "./read-only.js";
import * as lazyDamage from "./recovery/damage.js";
import { keptLogOf, type Loaded, load } from "./recovery/load.js";
import type { Recovery } from "./recovery/report.js";

export type { DirectoryChangedEvent, DiskErrorEvent } from "./live-store.js";
export type { Recovery };

export interface LogEnd {
  readonly path: string;
  readonly sizeBytes: number;
}

export interface PersistenceStatus {
  readonly aofEnabled: boolean;
  readonly aofCurrentBytes: number;
  readonly aofBaseBytes: number;
  readonly aofBufferBytes: number;
  readonly aofRewriteInProgress: boolean;
  readonly aofRewrites: number;
  readonly aofLastRewriteError?: string | undefined;
  /** Set while writes are refused. */
  readonly aofWriteError?: string | undefined;
  readonly aofStalledFsyncs: number;
  readonly aofPendingFsyncMs: number;
  readonly rdbSaveInProgress: boolean;
  readonly rdbSaves: number;
  readonly rdbChangesSinceLastSave: number;
  readonly rdbLastSaveAtMs: number;
  readonly rdbLastSaveError?: string | undefined;
}

/** A store's directory. */
export interface Persistence {
  readonly recovery: Recovery;
  /** The latest time that the loaded files bore, in Unix milliseconds, to the second. */
  readonly loadedTimeMs: number | undefined;
  /** Runs after each unit that left effects. It sees to it that they are drained. Under `always` it syncs them, and throws if it cannot. */
  commit(): void;
  /** Whether a drain is queued, and `commit` has nothing else to do in this millisecond. */
  readonly isInBurst: boolean;
  /** Runs `work`, and commits all its units together at the end, with one write and at most one fsync. */
  groupCommit(work: () => void): void;
  /** What writes are to throw, while the log cannot take them. */
  writeRefusal(): Error | undefined;
  /** The file that the next drain goes to, and its size. Undefined unless the log is live and holds all that was drained. */
  logEnd(): LogEnd | undefined;
  /** Whether writes are refused for no fault, but only until a new log is on disk, as they are under `always`. */
  readonly awaitsNewLog: boolean;
  flush(): Promise<void>;
  /** Resolves once no new log is due or under way, however that ends. */
  settled(): Promise<void>;
  /** Looks now whether the lock and the log are still at their paths, and takes the path back or rejects with DIRECTORY_LOST. */
  checkPlace(): Promise<void>;
  save(): Promise<void>;
  /** With the AOF off or a new log unfinished, saves what has changed while it holds the event loop, as an exit hook must. Throws if it cannot. */
  saveBeforeExit(): void;
  rewrite(): Promise<void>;
  backup(dir: string): Promise<void>;
  /**
   * For a replica's full sync: `swap` replaces the contents behind the log's back, in a turn of this method's choosing.
   * Resolves once a base with the new contents is committed. Until then a restart gives the old ones.
   * With `keepsOld` those are first set aside as a dump, in place of the last such copy.
   */
  replaceContents(swap: () => void, how?: { readonly keepsOld: boolean }): Promise<void>;
  /** Reads the dump or the log back into the emptied engine, for DEBUG RELOAD and DEBUG LOADAOF. */
  reload(source: "rdb" | "aof"): Promise<void>;
  status(): PersistenceStatus;
  close(options?: { readonly save?: boolean }): Promise<void>;
}

/** Locks the directory, loads it into the store's engine, and starts the log. */
export async function openPersistence(
  store: LiveStore,
  options: Options,
  heldLock?: DirectoryLock,
): Promise<Persistence> {
  const fileSystem = options.fileSystem ?? nodeFileSystem;
  const { settings } = store.config;
  // The process may change its working directory while we run.
  const dir = fileSystem === nodeFileSystem ? resolve(settings.dir as string) : (settings.dir as string);
  const layout = new Layout(dir, settings);
  const startMs = monotonicMs();
  let guard: Guard | undefined;
  try {
    if (settings.readOnly) return await lazyReadOnly.openReadOnly(store, fileSystem, layout, options);
    const lock = heldLock ?? (await lockDirectory(fileSystem, dir, { timeoutMs: settings.lockTimeoutMs }));
    guard = new Guard(fileSystem, layout, lock, fileSystem === nodeFileSystem);
    const loaded = await loadOrSetAside(store, fileSystem, layout, guard, options);
    const keptLog = await keptLogOf(loaded, fileSystem, settings.appendonly);
    const directory = new DataDirectory(store, fileSystem, guard, loaded, keptLog);
    await directory.start(startMs);
    return directory;
  } catch (error) {
    guard?.release();
    const nextStep = settings.readOnly
      ? "Check that it is a directory that this process may read."
      : "Check that it is a directory that this process may write to, on a disk with space.";
    throw asDiskError(error, `Could not open ${dir}`, nextStep);
  }
}

async function loadOrSetAside(
  store: LiveStore,
  fileSystem: FileSystem,
  layout: Layout,
  guard: Guard,
  options: Options,
): Promise<Loaded> {
  const loadWatched = async (): Promise<Loaded> => {
    const { appendonly } = store.config.settings;
    const plan = await readDirectory(fileSystem, layout, appendonly);
    const { dump, isFolder } = plan.dumps;
    if (isFolder && !appendonly) throw wrongKind(layout.dumpPath, "folder"); // Nothing could be kept.
    guard.watchLog(plan.log);
    guard.dump.watch([layout.dumpPath], dump && [dump.path]);
    return load(store, fileSystem, plan);
  };
  try {
    return await loadWatched();
  } catch (error) {
    if (!(await lazyDamage.isDamageToSetAside(error, options, store, fileSystem, layout))) throw error;
    const { file, offsetBytes, problem } = error as CorruptFileError;
    const targets = await run(lazyDamage.setAsideAll(fileSystem, layout, error as CorruptFileError));
    store.engine.clear();
    const remark = `Started empty, since ${file} is damaged at byte ${offsetBytes}: ${problem}.`;
    return {
      ...(await loadWatched()),
      remarks: [`${remark} The old files are set aside in ${targets.join(" and ")}.`],
    };
  }
}
