/** `open({ readOnly: true })`: loads what `open()` would, with no lock and no change, also beside a cache that runs. */
import { resolve } from "node:path";
import { CommandError, codeOf } from "../base/errors.js";
import { monotonicMs } from "../base/slices.js";
import type { Options } from "../config/options.js";
import type { FileSystem, ReadFile } from "../disk/file-system.js";
import { ignoreError } from "../disk/files.js";
import { pause } from "../disk/steps.js";
import { writeBackup } from "./dump/backup.js";
import { Snapshots } from "./dump/snapshots.js";
import type { LiveStore } from "./live-store.js";
import type { Persistence, PersistenceStatus } from "./persistence.js";
import { fingerprintAt } from "./plan/aux-fields.js";
import type { Layout } from "./plan/layout.js";
import { emptyPlan, readDirectory } from "./plan/plan.js";
import { isDamageToSetAside } from "./recovery/damage.js";
import { type Loaded, load } from "./recovery/load.js";
import { type Recovery, reportOf } from "./recovery/report.js";

/** An owner that is rewriting may remove a file between our reading the manifest and opening that file. */
const MAX_ATTEMPTS = 20;
const RETRY_MS = 5;

const refusal = (): Error => new CommandError("READONLY The cache was opened with readOnly, and takes no writes.");

export async function openReadOnly(
  store: LiveStore,
  fileSystem: FileSystem,
  layout: Layout,
  options: Options,
): Promise<Persistence> {
  const startMs = monotonicMs();
  const remarks = fileSystem.stat(layout.dir) ? [] : [`${layout.dir} does not exist, so the cache is empty.`];
  const loaded = await loadBesideOwner(store, fileSystem, layout).catch(async (error: Error) => {
    if (!(await isDamageToSetAside(error, options, store, fileSystem, layout))) throw error;
    remarks.push(`The cache is empty, because the directory is damaged: ${error.message}`);
    store.engine.clear();
    return load(store, fileSystem, emptyPlan(layout));
  });
  const recovery = { ...reportOf({ ...loaded, remarks }), durationMs: monotonicMs() - startMs };
  return new ReadOnlyDirectory(store, fileSystem, loaded, recovery);
}

async function loadBesideOwner(store: LiveStore, fileSystem: FileSystem, layout: Layout): Promise<Loaded> {
  const glance = (): string =>
    [layout.manifestPath, layout.dumpPath].map((path) => fingerprintAt(fileSystem, path, "unreadable")).join();
  for (let attempt = 1; ; attempt++) {
    const before = glance();
    const files = new Map<string, ReadFile>();
    try {
      const plan = await readDirectory(fileSystem, layout, store.config.settings.appendonly);
      // What is open can be read however long that takes. Last file first, since it says how long the one before is.
      const paths = [...(plan.log?.files ?? []), plan.dumps.dump ?? []].flat().map(({ path }) => path);
      for (const path of paths.reverse()) files.set(path, fileSystem.openForRead(path));
      if (glance() === before || attempt === MAX_ATTEMPTS)
        return await load(store, withOpenFiles(fileSystem, files), plan);
    } catch (error) {
      const hasVanished = codeOf((error as Error).cause ?? error) === "ENOENT";
      if ((!hasVanished && glance() === before) || attempt === MAX_ATTEMPTS) throw error;
      store.engine.clear();
    } finally {
      for (const file of files.values()) await file.close().catch(ignoreError);
    }
    await pause(RETRY_MS).later();
  }
}

function withOpenFiles(fileSystem: FileSystem, files: ReadonlyMap<string, ReadFile>): FileSystem {
  const openForRead = (path: string): ReadFile => {
    const file = files.get(path);
    if (file === undefined) return fileSystem.openForRead(path);
    return {
      sizeBytes: file.sizeBytes,
      read: (into, offsetBytes) => file.read(into, offsetBytes),
      close: async () => {},
    };
  };
  return Object.assign(Object.create(fileSystem), { openForRead });
}

class ReadOnlyDirectory implements Persistence {
  readonly loadedTimeMs: number | undefined;
  private readonly backups = new Set<Promise<void>>();
  private readonly openedAtMs: number;

  constructor(
    private readonly store: LiveStore,
    private readonly fileSystem: FileSystem,
    private readonly loaded: Loaded,
    readonly recovery: Recovery,
  ) {
    this.loadedTimeMs = loaded.timeMs;
    this.openedAtMs = store.engine.now();
  }

  readonly writeRefusal = refusal;
  readonly logEnd = (): undefined => undefined;
  readonly saveBeforeExit = (): void => {};
  readonly flush = async (): Promise<void> => {};
  readonly settled = this.flush;
  readonly checkPlace = this.flush;
  readonly save = (): Promise<void> => Promise.reject(refusal());
  readonly rewrite = this.save;
  readonly replaceContents = this.save;
  readonly reload = this.save;

  /** Only expiries come here, and only for replicas. */
  commit(): void {
    this.store.engine.effects.drain();
  }

  groupCommit(work: () => void): void {
    work();
  }

  backup(dir: string): Promise<void> {
    const { store, fileSystem, loaded, backups } = this;
    const sourceDir = loaded.plan.layout.dir;
    if (typeof dir === "string" && resolve(dir) === resolve(sourceDir)) return this.save();
    const backup = writeBackup(
      { store, snapshots: new Snapshots(store, loaded.isForValkey), fileSystem, sourceDir },
      dir,
    );
    backups.add(backup);
    return backup.finally(() => backups.delete(backup));
  }

  status(): PersistenceStatus {
    return {
      aofEnabled: false,
      aofCurrentBytes: 0,
      aofBaseBytes: 0,
      aofBufferBytes: 0,
      aofRewriteInProgress: false,
      aofRewrites: 0,
      aofStalledFsyncs: 0,
      aofPendingFsyncMs: 0,
      rdbSaveInProgress: false,
      rdbSaves: 0,
      rdbChangesSinceLastSave: 0,
      rdbLastSaveAtMs: this.openedAtMs,
    };
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.backups);
  }
}
