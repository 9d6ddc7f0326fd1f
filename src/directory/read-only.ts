/** `open({ readOnly: true })`: loads what `open()` would, with no lock and no change, also beside a cache that runs. */
import { resolve } from "node:path";
import { CommandError } from "../base/errors.js";
import { monotonicMs } from "../base/slices.js";
import type { Options } from "../config/options.js";
import type { FileSystem, ReadFile } from "../disk/file-system.js";
import { writeBackup } from "./dump/backup.js";
import { Snapshots } from "./dump/snapshots.js";
import type { LiveStore } from "./live-store.js";
import type { Persistence, PersistenceStatus } from "./persistence.js";
import type { Layout } from "./plan/layout.js";
import { openListed } from "./plan/locate.js";
import { emptyPlan, readDirectory } from "./plan/plan.js";
import { isDamageToSetAside } from "./recovery/damage.js";
import { type Loaded, load } from "./recovery/load.js";
import { type Recovery, reportOf } from "./recovery/report.js";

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
  let plan = emptyPlan(layout);
  const list = async (): Promise<{ path: string }[]> => {
    plan = await readDirectory(fileSystem, layout, store.config.settings.appendonly);
    return [...(plan.log?.files ?? []), plan.dumps.dump ?? []].flat();
  };
  const opened = await openListed(list, (path) => fileSystem.openForRead(path));
  const openForRead = (path: string): ReadFile => {
    const file = opened.find((each) => each.path === path)?.file;
    if (file === undefined) return fileSystem.openForRead(path);
    return {
      sizeBytes: file.sizeBytes,
      read: (into, offsetBytes) => file.read(into, offsetBytes),
      close: async () => {},
    };
  };
  try {
    return await load(store, Object.assign(Object.create(fileSystem), { openForRead }), plan);
  } finally {
    await Promise.all(opened.map(({ file }) => file.close()));
  }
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
  readonly awaitsNewLog = false;
  readonly isInBurst = false;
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
