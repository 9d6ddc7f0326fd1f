/** What `info()` gives. Each field is INFO's field of the same name, in camelCase. Sizes are in bytes. */
import type { PolicyName } from "../../engine/eviction/policies.js";

export interface ServerInfo {
  /** The Redis release whose behaviour ebbdb follows. */
  readonly redisVersion: string;
  readonly ebbdbVersion: string;
  readonly redisMode: "standalone";
  readonly archBits: number;
  readonly processId: number;
  /** Drawn anew by each `open()`. */
  readonly runId: string;
  /** 0 while nothing listens. */
  readonly tcpPort: number;
  readonly serverTimeUsec: number;
  readonly uptimeInSeconds: number;
  readonly uptimeInDays: number;
  readonly hz: number;
  /** Empty for none. */
  readonly configFile: string;
}

export interface ClientsInfo {
  readonly connectedClients: number;
  readonly maxclients: number;
  readonly blockedClients: number;
}

export interface MemoryInfo {
  /** What `maxmemory` limits: entries, collections, index and policy state. */
  readonly usedMemory: number;
  /** Of the whole process, the application included. */
  readonly usedMemoryRss: number;
  /** The highest `usedMemory` at the end of any command. */
  readonly usedMemoryPeak: number;
  /** 0 is no limit. */
  readonly maxmemory: number;
  readonly maxmemoryPolicy: PolicyName;
  /** 0 is no limit. */
  readonly maxKeys: number;
  /** Free slots in the cache's pages, which new keys or compaction will take. */
  readonly memFragmentationBytes: number;
  /** `usedMemory` with those slots, over `usedMemory`. */
  readonly memFragmentationRatio: number;
}

export interface PersistenceInfo {
  readonly loading: boolean;
  readonly rdbChangesSinceLastSave: number;
  readonly rdbBgsaveInProgress: boolean;
  /** Unix seconds. */
  readonly rdbLastSaveTime: number;
  readonly rdbLastBgsaveStatus: "ok" | "err";
  /** Why the last save failed. */
  readonly rdbLastBgsaveError?: string;
  readonly rdbSaves: number;
  readonly aofEnabled: boolean;
  readonly aofRewriteInProgress: boolean;
  readonly aofRewriteScheduled: boolean;
  readonly aofLastBgrewriteStatus: "ok" | "err";
  /** Why the last rewrite failed. */
  readonly aofLastBgrewriteError?: string;
  readonly aofRewrites: number;
  /** "err" while writes are refused. */
  readonly aofLastWriteStatus: "ok" | "err";
  /** Why writes are refused. */
  readonly aofLastWriteError?: string;
  readonly aofCurrentSize: number;
  readonly aofBaseSize: number;
  readonly aofBufferLength: number;
}

/** Counted since `open()` or CONFIG RESETSTAT. */
export interface StatsInfo {
  readonly totalCommandsProcessed: number;
  readonly expiredKeys: number;
  /** Hash fields. */
  readonly expiredSubkeys: number;
  readonly evictedKeys: number;
  readonly keyspaceHits: number;
  readonly keyspaceMisses: number;
  /** How long ago the oldest expired key that is still in memory fell due. 0 if there is none. */
  readonly expiryLagMs: number;
  /** The longest that one slice of background work has held the event loop. */
  readonly longestSliceMs: number;
}

export interface ReplicationInfo {
  /** Redis's word for a replica is "slave", and tools depend on it. */
  readonly role: "master" | "slave";
  readonly connectedSlaves: number;
}

/** Of the whole process, in seconds. */
export interface CpuInfo {
  readonly usedCpuSys: number;
  readonly usedCpuUser: number;
}

export interface DatabaseInfo {
  /** With expired ones that are not yet freed. */
  readonly keys: number;
  /** How many of them have a deadline. */
  readonly expires: number;
  /** In milliseconds, estimated from a sample. */
  readonly avgTtl: number;
}

/** A cache's state, by INFO's sections. */
export interface Info {
  readonly server: ServerInfo;
  readonly clients: ClientsInfo;
  readonly memory: MemoryInfo;
  readonly persistence: PersistenceInfo;
  readonly stats: StatsInfo;
  readonly replication: ReplicationInfo;
  readonly cpu: CpuInfo;
  readonly cluster: { readonly clusterEnabled: false };
  /** Only the databases that have keys: `db0`, `db1`... */
  readonly keyspace: { readonly [db: `db${number}`]: DatabaseInfo | undefined };
}

export type SectionName = keyof Info;
