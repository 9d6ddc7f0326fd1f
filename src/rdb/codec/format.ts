/** The versions of the RDB format, and the bytes that name its records. */

export interface RdbFormat {
  /** Valkey numbers its own versions from 80, and gives some type ids another meaning. */
  readonly flavor: "redis" | "valkey";
  readonly version: number;
}

export const VALKEY_VERSION = 80;
/** The newest of which we read and write every record. */
export const NEWEST_REDIS_VERSION = 14;
/** Up to these, a version is known only to add types and opcodes. So a file that uses none of those is read whole. */
const NEWEST_READABLE = { redis: 17, valkey: 81 } as const;
export const READABLE_VERSIONS = `1 to ${NEWEST_READABLE.redis}, and Valkey's ${VALKEY_VERSION} to ${NEWEST_READABLE.valkey}`;
export const FIRST_VERSION_WITH_CHECKSUM = 5;
export const MAGIC_BYTES = 9;
export const CHECKSUM_BYTES = 8;

/**
 * In the order of how much they hold. 9 is Redis 5 and 6, 10 is 7.0, 11 is 7.2 and Valkey up to 8, 12 is Redis 7.4,
 * 80 is Valkey 9, 13 is Redis 8.6, and 14 is 8.8.
 */
export const WRITABLE_VERSIONS = [9, 10, 11, 12, 80, 13, 14] as const;
export type WritableVersion = (typeof WRITABLE_VERSIONS)[number];

export const formatOfVersion = (version: number): RdbFormat => ({
  flavor: version >= VALKEY_VERSION ? "valkey" : "redis",
  version,
});

export const isReadable = ({ flavor, version }: RdbFormat): boolean =>
  version >= (flavor === "valkey" ? VALKEY_VERSION : 1) && version <= NEWEST_READABLE[flavor];

/** Whether the version may have records that we do not know, so that an unknown one is no sign of damage. */
export const isNewerThanKnown = ({ flavor, version }: RdbFormat): boolean =>
  version > (flavor === "valkey" ? VALKEY_VERSION : NEWEST_REDIS_VERSION);

export const describeFormat = ({ flavor, version }: RdbFormat): string =>
  `${flavor === "valkey" ? "Valkey's " : ""}RDB version ${version}`;

/** The version in which to write back what was read from a file of this format. */
export const nearestWritableVersion = ({ flavor, version }: RdbFormat): WritableVersion =>
  flavor === "valkey"
    ? VALKEY_VERSION
    : (Math.min(Math.max(version, WRITABLE_VERSIONS[0]), NEWEST_REDIS_VERSION) as WritableVersion);

export const magicOf = (version: WritableVersion): string =>
  version === VALKEY_VERSION ? `VALKEY0${version}` : `REDIS${String(version).padStart(4, "0")}`;

/** Undefined unless `magic` is the first nine bytes of an RDB file, of whatever version. */
export function parseMagic(magic: string): RdbFormat | undefined {
  const [, redis, valkey] = /^(?:REDIS(\d{4})|VALKEY(\d{3}))$/.exec(magic) ?? [];
  if (redis !== undefined) return { flavor: "redis", version: Number(redis) };
  return valkey === undefined ? undefined : { flavor: "valkey", version: Number(valkey) };
}

/** Whether a file that starts with these bytes, six or more, claims to be an RDB or to have an RDB preamble. */
export const startsLikeRdb = (head: Uint8Array): boolean =>
  /^(?:REDIS|VALKEY)/.test(String.fromCharCode(...head.subarray(0, 6)));

export const Opcode = {
  enterpriseRamLru: 107,
  enterpriseSlot: 121,
  /** These two share their id: the flavor tells which it is. */
  keyMetadata: 243,
  valkeySlotImport: 243,
  slotInfo: 244,
  functionLibrary: 245,
  preReleaseFunctionLibrary: 246,
  moduleAux: 247,
  idle: 248,
  frequency: 249,
  aux: 250,
  resizeDb: 251,
  deadlineMs: 252,
  deadlineSeconds: 253,
  selectDb: 254,
  end: 255,
} as const;

export const TypeId = {
  string: 0,
  list: 1,
  set: 2,
  zsetTextScores: 3,
  hash: 4,
  zset: 5,
  opaqueModule: 6,
  module: 7,
  hashZipmap: 9,
  listZiplist: 10,
  intset: 11,
  zsetZiplist: 12,
  hashZiplist: 13,
  listOfZiplists: 14,
  stream1: 15,
  hashListpack: 16,
  zsetListpack: 17,
  listOfListpacks: 18,
  stream2: 19,
  setListpack: 20,
  stream3: 21,
  /** Redis 7.4's release candidates and Valkey 9 each have their own layout under this id. */
  hashAbsoluteDeadlines: 22,
  preReleaseHashListpackDeadlines: 23,
  hashDeadlines: 24,
  hashListpackDeadlines: 25,
  stream4: 26,
  stream5: 27,
  array: 28,
} as const;

/** How an array stores an element. Redis picks the smallest form again as it loads a string. */
export const ArrayTag = { string: 0, integer: 1, double: 2, shortString: 3 } as const;

/** A stream id as two big-endian words. */
export const RAW_ID_BYTES = 16;
/** Redis refuses a file with a later one. Valkey has no limit. */
export const MAX_REDIS_FIELD_DEADLINE_MS = 2 ** 48 - 1;

/** The first byte of a length or a string that is not a 6-bit or 14-bit length. */
export const Prefix = { length32: 0x80, length64: 0x81, int8: 0xc0, int16: 0xc1, int32: 0xc2, lzf: 0xc3 } as const;
