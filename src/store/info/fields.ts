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
  readonly pubsubClients?: number;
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
  /** How many fsyncs of the log have taken more than two seconds. */
  readonly aofDelayedFsync: number;
  /** For how many milliseconds the fsync that is under way has run, or 0. */
  readonly aofPendingFsyncMs: number;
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
  readonly totalConnectionsReceived?: number;
  /** Over `maxclients`, or from another machine while no password was set. */
  readonly rejectedConnections?: number;
  readonly clientQueryBufferLimitDisconnections?: number;
  readonly clientOutputBufferLimitDisconnections?: number;
  /** Sent to connections. */
  readonly totalErrorReplies?: number;
  /** The channels that have subscribers now. */
  readonly pubsubChannels?: number;
  /** The patterns that have subscribers now. */
  readonly pubsubPatterns?: number;
  /** Full syncs served to replicas. */
  readonly syncFull?: number;
  /** Partial resyncs served to replicas. */
  readonly syncPartialOk?: number;
  /** Partial resyncs that a replica asked for and could not have. */
  readonly syncPartialErr?: number;
  /** Commands from a master that this replica could not run. */
  readonly unexpectedErrorReplies?: number;
}

/** One of this cache's replicas. */
export interface ReplicaInfo {
  readonly ip: string;
  /** The port on which it says that it listens. */
  readonly port: number;
  /** Before, during and after its full sync. */
  readonly state: "wait_bgsave" | "send_bulk" | "online";
  /** How far it has acknowledged the stream. `masterReplOffset` less this is its lag in bytes. */
  readonly offset: number;
  /** Seconds since its last acknowledgement. */
  readonly lag: number;
}

/** The fields from `masterHost` to `slaveReadOnly` are there only on a replica. */
export interface ReplicationInfo {
  /** Redis's word for a replica is "slave", and tools depend on it. */
  readonly role: "master" | "slave";
  readonly masterHost?: string;
  readonly masterPort?: number;
  readonly masterLinkStatus?: "up" | "down";
  /** Why the link is down. */
  readonly masterLinkError?: string;
  /** Only while the link is down. -1 if it has never been up. */
  readonly masterLinkDownSinceSeconds?: number;
  /** -1 while the link is down. An idle master still pings, by default every 10 seconds. */
  readonly masterLastIoSecondsAgo?: number;
  readonly masterSyncInProgress?: boolean;
  /** How much of the master's stream has been applied. */
  readonly slaveReplOffset?: number;
  /** 0, which tells Sentinel never to promote this replica. */
  readonly slavePriority?: number;
  readonly slaveReadOnly?: boolean;
  readonly connectedSlaves: number;
  readonly slaves?: readonly ReplicaInfo[];
  /** The id of the history of writes. A replica takes its master's. */
  readonly masterReplid?: string;
  /** The id before the last promotion, or zeros. */
  readonly masterReplid2?: string;
  /** The bytes of the replication stream so far. */
  readonly masterReplOffset?: number;
  /** The first byte that does not belong to `masterReplid2`, or -1. */
  readonly secondReplOffset?: number;
  readonly replBacklogActive?: boolean;
  readonly replBacklogSize?: number;
  readonly replBacklogFirstByteOffset?: number;
  readonly replBacklogHistlen?: number;
}

/** Of the whole process, in seconds. */
export interface CpuInfo {
  readonly usedCpuSys: number;
  readonly usedCpuUser: number;
}

export interface CommandStatsInfo {
  readonly calls: number;
  /** Microseconds in all. */
  readonly usec: number;
  readonly usecPerCall: number;
  /** Calls that never ran: those before AUTH, or while subscribed. */
  readonly rejectedCalls: number;
  /** Calls that gave an error. */
  readonly failedCalls: number;
}

export interface DatabaseInfo {
  /** With expired ones that are not yet freed. */
  readonly keys: number;
  /** How many of them have a deadline. */
  readonly expires: number;
  /** In milliseconds, estimated from a sample. */
  readonly avgTtl: number;
  /** How many of them are hashes in which a field has a deadline. */
  readonly subexpiry: number;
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
  /** For connections, not for the host's own calls: `cmdstat_get`, `cmdstat_client|list`... */
  readonly commandstats: { readonly [command: `cmdstat_${string}`]: CommandStatsInfo | undefined };
  /** The error replies to connections, by their first word: `errorstat_WRONGTYPE`... */
  readonly errorstats: { readonly [code: `errorstat_${string}`]: { readonly count: number } | undefined };
  readonly cluster: { readonly clusterEnabled: false };
  /** Only the databases that have keys: `db0`, `db1`... */
  readonly keyspace: { readonly [db: `db${number}`]: DatabaseInfo | undefined };
}

export type SectionName = keyof Info;
