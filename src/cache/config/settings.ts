import type { Role } from "../../engine/engine.js";

/** A save is due once `changes` writes have been made and `seconds` have passed since the last one. */
export interface SavePoint {
  readonly seconds: number;
  readonly changes: number;
}

/** Every setting in its parsed form. */
export interface Settings {
  dir: string | undefined;
  role: Role;
  replicaOf: string | undefined;
  appendonly: boolean;
  appendfsync: "always" | "everysec" | "no";
  appenddirname: string;
  appendfilename: string;
  dbfilename: string;
  aofLoadTruncated: boolean;
  /** Whether replay skips and counts commands that we cannot run, such as EVAL, instead of stopping. */
  aofSkipUnknownCommands: boolean;
  autoAofRewritePercentage: number;
  autoAofRewriteMinSize: number;
  /** Undefined means Redis's default points while the AOF is off, and none while it is on. */
  save: readonly SavePoint[] | undefined;
  rdbcompression: boolean;
  activeExpireMode: "deadline" | "sample" | "off";
  hz: number;
  defaultTtlMs: number | undefined;
  port: number;
  bind: readonly string[];
  unixsocket: string | undefined;
  unixsocketperm: number;
  requirepass: string | undefined;
  masteruser: string | undefined;
  masterauth: string | undefined;
  tlsPort: number;
  tlsCertFile: string | undefined;
  tlsKeyFile: string | undefined;
  tlsCaCertFile: string | undefined;
  tlsAuthClients: "yes" | "no" | "optional";
  tlsReplication: boolean;
  maxclients: number;
  /** Seconds of idleness after which a client is dropped. 0 is never. */
  timeout: number;
  protoMaxBulkLen: number;
  clientQueryBufferLimit: number;
  clientOutputBufferLimit: Record<"normal" | "replica" | "pubsub", OutputBufferLimit>;
  enableDebugCommand: "yes" | "no" | "local";
  notifyKeyspaceEvents: string;
  /** Microseconds. */
  slowlogLogSlowerThan: number;
  slowlogMaxLen: number;
  replBacklogSize: number;
  /** Seconds. */
  replTimeout: number;
  /** Seconds. */
  replPingReplicaPeriod: number;
  /** Refuses a full sync that would empty a replica which holds keys. */
  replicaRefuseEmptySync: boolean;
}

/** 0 is no limit. */
export interface OutputBufferLimit {
  readonly hardBytes: number;
  readonly softBytes: number;
  readonly softSeconds: number;
}

const MIB = 1024 * 1024;

export const DEFAULT_SETTINGS: Settings = {
  dir: undefined,
  role: "master",
  replicaOf: undefined,
  appendonly: true,
  appendfsync: "everysec",
  appenddirname: "appendonlydir",
  appendfilename: "appendonly.aof",
  dbfilename: "dump.rdb",
  aofLoadTruncated: true,
  aofSkipUnknownCommands: false,
  autoAofRewritePercentage: 100,
  autoAofRewriteMinSize: 64 * MIB,
  save: undefined,
  rdbcompression: true,
  activeExpireMode: "deadline",
  hz: 10,
  defaultTtlMs: undefined,
  port: 6379,
  bind: ["127.0.0.1"],
  unixsocket: undefined,
  unixsocketperm: 0o600,
  requirepass: undefined,
  masteruser: undefined,
  masterauth: undefined,
  tlsPort: 0,
  tlsCertFile: undefined,
  tlsKeyFile: undefined,
  tlsCaCertFile: undefined,
  tlsAuthClients: "yes",
  tlsReplication: false,
  maxclients: 10_000,
  timeout: 0,
  protoMaxBulkLen: 512 * MIB,
  clientQueryBufferLimit: 1024 * MIB,
  clientOutputBufferLimit: {
    normal: { hardBytes: 1024 * MIB, softBytes: 0, softSeconds: 0 },
    replica: { hardBytes: 256 * MIB, softBytes: 64 * MIB, softSeconds: 60 },
    pubsub: { hardBytes: 32 * MIB, softBytes: 8 * MIB, softSeconds: 60 },
  },
  enableDebugCommand: "no",
  notifyKeyspaceEvents: "",
  slowlogLogSlowerThan: 10_000,
  slowlogMaxLen: 128,
  replBacklogSize: MIB,
  replTimeout: 60,
  replPingReplicaPeriod: 10,
  replicaRefuseEmptySync: false,
};
