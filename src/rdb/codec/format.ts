/** The versions of the RDB format, and the bytes that name its records. */

export interface RdbFormat {
  /** Valkey numbers its own versions from 80, and gives some type ids another meaning. */
  readonly flavor: "redis" | "valkey";
  readonly version: number;
}

export const VALKEY_VERSION = 80;
export const NEWEST_REDIS_VERSION = 12;
export const READABLE_VERSIONS = `1 to ${NEWEST_REDIS_VERSION}, and Valkey's ${VALKEY_VERSION}`;
export const FIRST_VERSION_WITH_CHECKSUM = 5;
export const MAGIC_BYTES = 9;
export const CHECKSUM_BYTES = 8;

/** 9 is Redis 5 and 6, 10 is 7.0, 11 is 7.2 and Valkey up to 8, 12 is Redis 7.4, and 80 is Valkey 9. */
export const WRITABLE_VERSIONS = [9, 10, 11, 12, 80] as const;
export type WritableVersion = (typeof WRITABLE_VERSIONS)[number];

export const formatOfVersion = (version: number): RdbFormat => ({
  flavor: version >= VALKEY_VERSION ? "valkey" : "redis",
  version,
});

export const isReadable = ({ flavor, version }: RdbFormat): boolean =>
  flavor === "valkey" ? version === VALKEY_VERSION : version >= 1 && version <= NEWEST_REDIS_VERSION;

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
} as const;

/** The first byte of a length or a string that is not a 6-bit or 14-bit length. */
export const Prefix = { length32: 0x80, length64: 0x81, int8: 0xc0, int16: 0xc1, int32: 0xc2, lzf: 0xc3 } as const;
