/** The one source of `info()` and INFO. */
import { secureRandomBytes } from "../../base/random.js";
import { monotonicMs } from "../../base/slices.js";
import { EBBDB_VERSION, REDIS_VERSION } from "../../base/version.js";
import type { Engine } from "../../engine/engine.js";
import { Stats } from "../../engine/engine.js";
import { earliestDueEntry, randomVolatileEntry } from "../../engine/keyspace/due-entries.js";
import { isExpired } from "../../engine/keyspace/entry.js";
import type { Table } from "../../engine/keyspace/table.js";
import type { Store } from "../store.js";
import type { Info, MemoryInfo, PersistenceInfo, SectionName, ServerInfo, StatsInfo } from "./fields.js";

const TTL_SAMPLES = 32;

const toHundredths = (value: number): number => Math.round(value * 100) / 100;
const statusOf = (error: string | undefined): "ok" | "err" => (error === undefined ? "ok" : "err");

function expiryLagMs({ databases }: Engine, nowMs: number): number {
  let lagMs = 0;
  for (const { table } of databases) {
    if (!isExpired(table.deadlines.earliestMs, nowMs)) continue;
    earliestDueEntry(table); // The index may still hold the deadline of a key that was deleted or extended.
    lagMs = Math.max(lagMs, nowMs - table.deadlines.earliestMs);
  }
  return lagMs;
}

function averageTtlMs({ random }: Engine, table: Table, nowMs: number): number {
  if (table.volatileCount === 0) return 0;
  let totalMs = 0;
  for (let i = 0; i < TTL_SAMPLES; i++)
    totalMs += Math.max(0, table.deadlineOf(randomVolatileEntry(table, random)) - nowMs);
  return Math.round(totalMs / TTL_SAMPLES);
}

export class InfoReporter {
  /** Lets a layer that is loaded at first use add its fields in time. */
  beforeRead: (() => void) | undefined = undefined;
  private readonly startedAtMs = monotonicMs();
  readonly openedAtMs: number;
  private runId: string | undefined = undefined;
  private baseline: Omit<Stats, "allChanges"> = new Stats();
  private readonly additions: { readonly section: SectionName; readonly read: () => object }[] = [];
  private readonly resetListeners: (() => void)[] = [];

  private readonly sections: { readonly [Name in SectionName]: () => Info[Name] } = {
    server: () => this.server(),
    clients: () => ({ connectedClients: 0, maxclients: this.store.config.settings.maxclients, blockedClients: 0 }),
    memory: () => this.memory(),
    persistence: () => this.persistence(),
    stats: () => this.stats(),
    replication: () => ({ role: this.store.engine.role === "master" ? "master" : "slave", connectedSlaves: 0 }),
    cpu() {
      const { system, user } = process.cpuUsage();
      return { usedCpuSys: system / 1e6, usedCpuUser: user / 1e6 };
    },
    commandstats: () => ({}),
    errorstats: () => ({}),
    cluster: () => ({ clusterEnabled: false }),
    keyspace: () => this.keyspace(),
  };

  constructor(private readonly store: Store) {
    this.openedAtMs = store.engine.now();
  }

  get sectionNames(): SectionName[] {
    return Object.keys(this.sections) as SectionName[];
  }

  /** Adds fields to a section, or overrides its own. Declare new ones in fields.ts. */
  extend<Name extends SectionName>(section: Name, read: () => Partial<Info[Name]>): void {
    this.additions.push({ section, read });
  }

  /** For whoever keeps counters of their own. */
  onReset(listener: () => void): void {
    this.resetListeners.push(listener);
  }

  read(): Info {
    return Object.fromEntries(this.sectionNames.map((name) => [name, this.readSection(name)])) as unknown as Info;
  }

  readSection(name: SectionName): object {
    this.beforeRead?.();
    const added = this.additions.filter(({ section }) => section === name).map(({ read }) => read());
    return Object.assign(this.sections[name](), ...added);
  }

  reset(): void {
    this.baseline = { ...this.store.engine.stats };
    this.store.background.longestSliceMs = 0;
    for (const listener of this.resetListeners) listener();
  }

  private server(): ServerInfo {
    const { config, engine } = this.store;
    const uptimeInSeconds = Math.floor((monotonicMs() - this.startedAtMs) / 1000);
    this.runId ??= secureRandomBytes(20).toString("hex");
    return {
      redisVersion: REDIS_VERSION,
      ebbdbVersion: EBBDB_VERSION,
      redisMode: "standalone",
      archBits: /64|s390x/.test(process.arch) ? 64 : 32,
      processId: process.pid,
      runId: this.runId,
      tcpPort: 0,
      serverTimeUsec: engine.now() * 1000,
      uptimeInSeconds,
      uptimeInDays: Math.floor(uptimeInSeconds / 86_400),
      hz: config.settings.hz,
      configFile: config.file ?? "",
    };
  }

  private memory(): MemoryInfo {
    const { memory, limit } = this.store.engine;
    const { usedBytes, holeBytes } = memory;
    const { maxmemory, maxmemoryPolicy, maxKeys } = this.store.config.settings;
    return {
      usedMemory: usedBytes,
      usedMemoryRss: process.memoryUsage.rss(),
      usedMemoryPeak: Math.max(limit.peakBytes, usedBytes),
      maxmemory,
      maxmemoryPolicy,
      maxKeys,
      memFragmentationBytes: holeBytes,
      memFragmentationRatio: usedBytes === 0 ? 1 : toHundredths((usedBytes + holeBytes) / usedBytes),
    };
  }

  private persistence(): PersistenceInfo {
    const status = this.store.persistence?.status();
    return {
      loading: false,
      rdbChangesSinceLastSave: status?.rdbChangesSinceLastSave ?? this.store.engine.stats.allChanges,
      rdbBgsaveInProgress: status?.rdbSaveInProgress ?? false,
      rdbLastSaveTime: Math.floor((status?.rdbLastSaveAtMs ?? this.openedAtMs) / 1000),
      rdbLastBgsaveStatus: statusOf(status?.rdbLastSaveError),
      rdbLastBgsaveError: status?.rdbLastSaveError,
      rdbSaves: status?.rdbSaves ?? 0,
      aofEnabled: status?.aofEnabled ?? false,
      aofRewriteInProgress: status?.aofRewriteInProgress ?? false,
      aofRewriteScheduled: false,
      aofLastBgrewriteStatus: statusOf(status?.aofLastRewriteError),
      aofLastBgrewriteError: status?.aofLastRewriteError,
      aofRewrites: status?.aofRewrites ?? 0,
      aofLastWriteStatus: statusOf(status?.aofWriteError),
      aofLastWriteError: status?.aofWriteError,
      aofCurrentSize: status?.aofCurrentBytes ?? 0,
      aofBaseSize: status?.aofBaseBytes ?? 0,
      aofDelayedFsync: status?.aofStalledFsyncs ?? 0,
      aofPendingFsyncMs: status?.aofPendingFsyncMs ?? 0,
      aofBufferLength: status?.aofBufferBytes ?? 0,
    };
  }

  private stats(): StatsInfo {
    const { engine, background } = this.store;
    const since = (counter: keyof typeof this.baseline): number => engine.stats[counter] - this.baseline[counter];
    return {
      totalCommandsProcessed: since("commands"),
      expiredKeys: since("expiredKeys"),
      expiredSubkeys: since("expiredFields"),
      evictedKeys: since("evictedKeys"),
      keyspaceHits: since("keyspaceHits"),
      keyspaceMisses: since("keyspaceMisses"),
      expiryLagMs: expiryLagMs(engine, engine.now()),
      longestSliceMs: toHundredths(background.longestSliceMs),
    };
  }

  private keyspace(): Info["keyspace"] {
    const { engine } = this.store;
    const nowMs = engine.now();
    return Object.fromEntries(
      engine.databases
        .filter(({ table }) => table.size > 0)
        .map(({ index, table }) => [
          `db${index}`,
          {
            keys: table.size,
            expires: table.volatileCount,
            avgTtl: averageTtlMs(engine, table, nowMs),
            subexpiry: table.subexpiryCount,
          },
        ]),
    );
  }
}
