import type { OnWarning } from "../base/warnings.js";
import type { FileSystem } from "../disk/file-system.js";
import type { PolicyName } from "../engine/eviction/policies.js";
import type { OutputBufferLimits, SavePoint } from "./compound-kinds.js";

/** A number of bytes, or a string with a unit as in redis.conf: "100mb". `kb`, `mb`, `gb` count in 1024s; `k`, `m`, `g` in 1000s. */
export type ByteSize = number | string;

/** Damaged files are set aside only if every key that can still be read in them passes. A key comes one character to a byte. */
export interface SetAsideIf {
  readonly setAsideIfEveryKey: (key: string) => boolean;
}

/** What `open()` takes. Names are Redis's, in camelCase. An option that is `undefined` counts as not given. */
export interface Options {
  /** A redis.conf to read first, from the real file system. The other options override it. Default: none. */
  configFile?: string;
  /** The clock for deadlines and idle times, in Unix milliseconds. Default: `Date.now`. */
  now?: () => number;
  /** Where `dir` lives, such as a `SimulatedDisk` in tests. Default: the real file system. */
  fileSystem?: FileSystem;
  /** Takes what has gone wrong and nobody handles. Default: `process.emitWarning`. */
  onWarning?: OnWarning;

  /** The data directory, created if it is missing. Default: none, and nothing touches the disk. */
  dir?: string;
  /** The milliseconds to wait for another owner to release `dir`, before failing with LOCKED. Default: 0. */
  lockTimeoutMs?: number;
  /** Whether to load `dir` with no lock and no change, and refuse writes. Default: false. */
  readOnly?: boolean;
  /** What a damaged `dir` leads to: a refusal to open, or its files set aside, a warning and an empty start. Default: "refuse". */
  onDamage?: "refuse" | "set-aside" | SetAsideIf;
  /** Whether every write is logged to the AOF. Needs `dir`. Default: true with `dir`. */
  appendonly?: boolean;
  /** When the AOF is synced: about once a second, before each write returns, or when the system likes. Default: "everysec". */
  appendfsync?: "everysec" | "always" | "no";
  /** The AOF's folder inside `dir`. Default: "appendonlydir". */
  appenddirname?: string;
  /** What the names of the AOF's files start with. Default: "appendonly.aof". */
  appendfilename?: string;
  /** The dump's name inside `dir`. Default: "dump.rdb". */
  dbfilename?: string;
  /** Whether a torn tail of the AOF is set aside, instead of refusing to open. Default: true. */
  aofLoadTruncated?: boolean;
  /** Whether replay, and a replica, skip and count commands that ebbdb cannot run, such as a module's, instead of stopping. Default: false. */
  aofSkipUnknownCommands?: boolean;
  /** The renames under which Redis wrote the log or sends its stream, real name to new name: { SET: "PUT" }. Default: "". */
  aofRenamedCommands?: string | Readonly<Record<string, string>>;
  /** By how many percent the AOF must exceed what a rewrite would write, for one to start. 0 is never. Default: 100. */
  autoAofRewritePercentage?: number;
  /** No automatic rewrite starts while the AOF is smaller than this many bytes. Default: "64mb". */
  autoAofRewriteMinSize?: ByteSize;
  /** When a dump is written: pairs of seconds and changes, or "" for never. Default: "3600 1 300 100 60 10000" with the AOF off, else never. */
  save?: string | readonly SavePoint[] | false;
  /** Whether strings in RDB files are compressed with LZF. Default: true. */
  rdbcompression?: boolean;

  /** How many databases there are, up to 65536. Default: 16. */
  databases?: number;
  /** The most bytes that entries, collections, index and policy state may take. 0 is no limit. Default: half of the container's or machine's memory. */
  maxmemory?: ByteSize;
  /** The most keys, over all databases. 0 is no limit. Default: 0. */
  maxKeys?: number;
  /** How much of each process's heap may hold copies of what it has read, beside `maxmemory`. 0 keeps none. Default: "32mb". */
  maxCopyMemory?: ByteSize;
  /** Which keys go at `maxmemory` or `maxKeys`. When the policy has none to evict, writes are refused. Default: "namespaces-lru". */
  maxmemoryPolicy?: PolicyName;
  /** How many keys the sampled LRU and LFU policies look at for each eviction. Default: 5. */
  maxmemorySamples?: number;
  /** How slowly the LFU counter grows with use. 0 counts every use. Default: 10. */
  lfuLogFactor?: number;
  /** The idle minutes that take one off the LFU counter. 0 is never. Default: 1. */
  lfuDecayTime?: number;
  /** Whether an eviction is logged and replicated as UNLINK instead of DEL. Default: false. */
  lazyfreeLazyEviction?: boolean;
  /** Whether large strings are held in memory compressed with LZ4, where that saves space. Default: false. */
  compression?: boolean;
  /** Strings shorter than this many bytes are never compressed. Default: 512. */
  compressionThreshold?: ByteSize;

  /** A step back of the system clock never lengthens lifetimes. With "steady", a step forward does not shorten them either. Default: "wall". */
  clock?: "wall" | "steady";
  /** How expired keys that nobody reads are freed: as they fall due, by Redis's sampling, or not at all. Default: "deadline". */
  activeExpireMode?: "deadline" | "sample" | "off";
  /** Expiry cycles a second in the "sample" mode. Default: 10. */
  hz?: number;
  /** The lifetime in milliseconds that the typed API's `set` gives a key when the call names none. 0 is none. Default: none. */
  defaultTtlMs?: number;
  /** The largest share, 0 to 1, by which a relative TTL is shortened at random. Default: 0. */
  ttlJitter?: number;
  /** Whether an expiry is logged and replicated as UNLINK instead of DEL. Default: false. */
  lazyfreeLazyExpire?: boolean;

  /** The server's TCP port. Nothing listens until `listen()` or `ebbdb serve`. Default: 6379. */
  port?: number;
  /** The addresses to listen on. Any but loopback needs `requirepass`. Default: "127.0.0.1". */
  bind?: string | readonly string[];
  /** The path of a Unix socket to listen on. Default: none. */
  unixsocket?: string;
  /** The Unix socket's permissions. Default: 0o600. */
  unixsocketperm?: number;
  /** The password that clients must give. Default: none. */
  requirepass?: string;
  /** New names under which connected clients must call commands, with "" for never. They apply to replay too. Default: "". */
  renameCommand?: string | Readonly<Record<string, string>>;
  /** The server's TLS port. 0 is none. Default: 0. */
  tlsPort?: number;
  /** The path of the certificate, in PEM. Default: none. */
  tlsCertFile?: string;
  /** The path of the certificate's private key, in PEM. Default: none. */
  tlsKeyFile?: string;
  /** The path of the certificates, in PEM, by which clients and masters are verified. Default: none. */
  tlsCaCertFile?: string;
  /** Whether TLS clients must show a certificate. Default: "yes". */
  tlsAuthClients?: boolean | "yes" | "no" | "optional";
  /** The most clients connected at once. Default: 10000. */
  maxclients?: number;
  /** The idle seconds after which a client is dropped. 0 is never. Default: 0. */
  timeout?: number;
  /** The most bytes in one argument of a request. Default: "512mb". */
  protoMaxBulkLen?: ByteSize;
  /** The most bytes of a client's requests that may wait to be run. Default: "1gb". */
  clientQueryBufferLimit?: ByteSize;
  /** The unsent bytes at which a client is dropped, by class. Default: "normal 1gb 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60". */
  clientOutputBufferLimit?: string | Partial<OutputBufferLimits>;
  /** Who may run DEBUG: nobody, everybody, or local clients. Default: "no". */
  enableDebugCommand?: boolean | "no" | "yes" | "local";
  /** Which keyspace notifications are published, in Redis's letters. Default: "". */
  notifyKeyspaceEvents?: string;
  /** The microseconds from which a client's command enters SLOWLOG. -1 is never. Default: 10000. */
  slowlogLogSlowerThan?: number;
  /** How many commands SLOWLOG keeps. Default: 128. */
  slowlogMaxLen?: number;
  /** The milliseconds after which a Lua script is stopped with an error. 0 is no limit. Default: 5000. */
  busyReplyThreshold?: number;

  /** A replica refuses writes, hides expired keys without removing them, and never evicts. Default: "master", or "replica" with `replicaOf`. */
  role?: "master" | "replica";
  /** The master to follow: "redis://host:6379", or "rediss://" for TLS, with any user and password. Default: none. */
  replicaOf?: string;
  /** The user name to give the master. Default: none. */
  masteruser?: string;
  /** The password to give the master. Default: none. */
  masterauth?: string;
  /** Whether the link to the master uses TLS. Default: false. */
  tlsReplication?: boolean;
  /** The bytes of recent writes kept for replicas that reconnect. Default: "1mb". */
  replBacklogSize?: ByteSize;
  /** The silent seconds after which a replication link is dropped. Default: 60. */
  replTimeout?: number;
  /** The seconds between a master's pings to its replicas. Default: 10. */
  replPingReplicaPeriod?: number;
  /** Whether a replica refuses a new master, or a restarted one, that has less than a tenth of its keys. Default: false. */
  replicaRefuseEmptySync?: boolean;
}
