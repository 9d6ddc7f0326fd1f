/**
 * The one declaration of each setting. Options, redis.conf, flags, CONFIG and the manual's table all read it.
 * What each one means is said once, on `Options`.
 */
import { DEFAULT_DATABASE_COUNT, DEFAULT_SCRIPT_TIME_LIMIT_MS, MAX_DATABASE_COUNT } from "../engine/engine.js";
import { DEFAULT_TUNING } from "../engine/eviction/active-policy.js";
import { POLICY_NAMES } from "../engine/eviction/policies.js";
import { MAX_SAMPLES } from "../engine/eviction/sampled/pool.js";
import { addresses, eventLetters, masterAddress, outputBufferLimits, renames, savePoints } from "./compound-kinds.js";
import {
  bytes,
  fileName,
  integer,
  type Kind,
  oneOf,
  optional,
  path,
  permissions,
  share,
  text,
  yesOrNo,
} from "./kinds.js";

export type { Renames, SavePoint } from "./compound-kinds.js";

interface Traits {
  /** Why CONFIG SET refuses it: "protected" names a place on disk, and "immutable" is read only at the start. */
  readonly fixed?: "protected" | "immutable";
  /** Its value never appears in a message. */
  readonly isSecret?: boolean;
  /** CONFIG does not know of it. */
  readonly isHidden?: boolean;
  /** Its other name in redis.conf: an older one, or Valkey's. */
  readonly alias?: string;
}

export interface Setting<Value = unknown> extends Traits {
  readonly kind: Kind<Value>;
  readonly initial: Value;
}

export const setting = <Value>(kind: Kind<Value>, initial: NoInfer<Value>, traits?: Traits): Setting<Value> => ({
  kind,
  initial,
  ...traits,
});

const PROTECTED: Traits = { fixed: "protected" };
const IMMUTABLE: Traits = { fixed: "immutable" };
const SECRET: Traits = { isSecret: true };
/** A command's new name serves as a password for it. */
const HIDDEN: Traits = { ...IMMUTABLE, ...SECRET, isHidden: true };
const KIB = 1024;
const MIB = 1024 * KIB;
const INT32_MAX = 2 ** 31 - 1;

export const SETTINGS = {
  // Not `optional`: an empty `dir`, as from an unset variable, must not quietly turn durability off.
  dir: setting<string | undefined>({ ...path, format: (value) => value ?? "" }, undefined, PROTECTED),
  lockTimeoutMs: setting(integer(0, INT32_MAX), 0, IMMUTABLE),
  readOnly: setting(yesOrNo, false, IMMUTABLE),
  appendonly: setting(yesOrNo, true),
  appendfsync: setting(oneOf("everysec", "always", "no"), "everysec"),
  appenddirname: setting(fileName, "appendonlydir", PROTECTED),
  appendfilename: setting(fileName, "appendonly.aof", PROTECTED),
  dbfilename: setting(fileName, "dump.rdb", PROTECTED),
  aofLoadTruncated: setting(yesOrNo, true),
  aofSkipUnknownCommands: setting(yesOrNo, false),
  aofRenamedCommands: setting(renames, {}, HIDDEN),
  autoAofRewritePercentage: setting(integer(0, INT32_MAX), 100),
  autoAofRewriteMinSize: setting(bytes(), 64 * MIB),
  /** Undefined means Redis's default points while the AOF is off, and none while it is on. */
  save: setting(savePoints, undefined),
  rdbcompression: setting(yesOrNo, true),

  databases: setting(integer(1, MAX_DATABASE_COUNT), DEFAULT_DATABASE_COUNT, IMMUTABLE),
  maxmemory: setting(bytes(), 0),
  maxKeys: setting(integer(0), 0),
  maxCopyMemory: setting(bytes(), 32 * 1024 * 1024, IMMUTABLE),
  maxmemoryPolicy: setting(oneOf(...POLICY_NAMES), "noeviction"),
  maxmemorySamples: setting(integer(1, MAX_SAMPLES), DEFAULT_TUNING.samples),
  lfuLogFactor: setting(integer(0, INT32_MAX), DEFAULT_TUNING.lfuLogFactor),
  lfuDecayTime: setting(integer(0, INT32_MAX), DEFAULT_TUNING.lfuDecayMinutes),
  lazyfreeLazyEviction: setting(yesOrNo, false),
  compression: setting(yesOrNo, false, IMMUTABLE),
  compressionThreshold: setting(bytes(), 512),

  clock: setting(oneOf("wall", "steady"), "wall", IMMUTABLE),
  activeExpireMode: setting(oneOf("deadline", "sample", "off"), "deadline"),
  hz: setting(integer(1, 500), 10),
  defaultTtlMs: setting(optional(integer(1), "0"), undefined),
  ttlJitter: setting(share, 0),
  lazyfreeLazyExpire: setting(yesOrNo, false),

  port: setting(integer(0, 65_535), 6379, IMMUTABLE),
  bind: setting(addresses, ["127.0.0.1"], IMMUTABLE),
  unixsocket: setting(optional(path), undefined, PROTECTED),
  unixsocketperm: setting(permissions, 0o600, IMMUTABLE),
  requirepass: setting(optional(text), undefined, SECRET),
  renameCommand: setting(renames, {}, HIDDEN),
  tlsPort: setting(integer(0, 65_535), 0, IMMUTABLE),
  tlsCertFile: setting(optional(path), undefined, PROTECTED),
  tlsKeyFile: setting(optional(path), undefined, PROTECTED),
  tlsCaCertFile: setting(optional(path), undefined, PROTECTED),
  tlsAuthClients: setting(oneOf("yes", "no", "optional"), "yes", IMMUTABLE),
  maxclients: setting(integer(1, INT32_MAX), 10_000),
  timeout: setting(integer(0, INT32_MAX), 0),
  protoMaxBulkLen: setting(bytes(MIB), 512 * MIB),
  clientQueryBufferLimit: setting(bytes(MIB), 1024 * MIB),
  clientOutputBufferLimit: setting(outputBufferLimits, {
    normal: { hardBytes: 1024 * MIB, softBytes: 0, softSeconds: 0 },
    replica: { hardBytes: 256 * MIB, softBytes: 64 * MIB, softSeconds: 60 },
    pubsub: { hardBytes: 32 * MIB, softBytes: 8 * MIB, softSeconds: 60 },
  }),
  enableDebugCommand: setting(oneOf("no", "yes", "local"), "no", IMMUTABLE),
  notifyKeyspaceEvents: setting(eventLetters, ""),
  slowlogLogSlowerThan: setting(integer(-1), 10_000, { alias: "commandlog-execution-slower-than" }),
  slowlogMaxLen: setting(integer(0), 128, { alias: "commandlog-slow-execution-max-len" }),
  busyReplyThreshold: setting(integer(0), DEFAULT_SCRIPT_TIME_LIMIT_MS, { alias: "lua-time-limit" }),

  role: setting(oneOf("master", "replica"), "master", IMMUTABLE),
  replicaOf: setting(masterAddress, undefined, { ...IMMUTABLE, ...SECRET, alias: "slaveof" }),
  masteruser: setting(optional(text), undefined, { alias: "primaryuser" }),
  masterauth: setting(optional(text), undefined, { ...SECRET, alias: "primaryauth" }),
  tlsReplication: setting(yesOrNo, false),
  // One buffer holds it, and no larger one can be had on every supported Node.
  replBacklogSize: setting(bytes(1, 4096 * MIB), MIB),
  replTimeout: setting(integer(1, INT32_MAX), 60),
  replPingReplicaPeriod: setting(integer(1, INT32_MAX), 10, { alias: "repl-ping-slave-period" }),
  replicaRefuseEmptySync: setting(yesOrNo, false),
};

/** Every setting in its parsed form. */
export type Settings = { [Name in keyof typeof SETTINGS]: (typeof SETTINGS)[Name]["initial"] };
export type SettingName = keyof Settings;

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[];

export const DEFAULT_SETTINGS = Object.fromEntries(
  SETTING_NAMES.map((name) => [name, SETTINGS[name].initial]),
) as Readonly<Settings>;

const DEFAULT_SAVE_POINTS = [
  { seconds: 3600, changes: 1 },
  { seconds: 300, changes: 100 },
  { seconds: 60, changes: 10_000 },
];

/** The save points in force. */
export const savePointsOf = ({ save, appendonly, dir }: Settings): NonNullable<Settings["save"]> =>
  save ?? (appendonly || dir === undefined ? [] : DEFAULT_SAVE_POINTS);

/** A setting's name in redis.conf, flags and CONFIG. */
export const directiveOf = (name: SettingName): string =>
  name === "replicaOf" ? "replicaof" : name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);

const NAMES_BY_DIRECTIVE = new Map(
  SETTING_NAMES.flatMap((name) => {
    const { alias } = SETTINGS[name];
    return [directiveOf(name), ...(alias === undefined ? [] : [alias])].map((directive) => [directive, name] as const);
  }),
);

export const DIRECTIVES: readonly string[] = [...NAMES_BY_DIRECTIVE.keys()];

/** `directive` is in lower case. */
export const settingNamed = (directive: string): SettingName | undefined => NAMES_BY_DIRECTIVE.get(directive);
