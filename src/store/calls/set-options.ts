import { type Argument, checkOptions, type Key, wholeMs } from "./arguments.js";

export interface TtlOptions {
  /** Lifetime in milliseconds. `Infinity` is none. Default: the cache's `defaultTtlMs`, or none. */
  ttlMs?: number;
}

export interface SetOptions extends TtlOptions {
  /** The deadline in Unix milliseconds, in place of `ttlMs`. */
  expiresAtMs?: number;
  /** Keeps the deadline that the key has, in place of `ttlMs`. Default false. */
  keepTtl?: boolean;
  /** Stores only if the key is missing. Default false. */
  nx?: boolean;
  /** Stores only if the key exists. Default false. */
  xx?: boolean;
}

const SET_OPTION_NAMES: readonly (keyof SetOptions)[] = ["ttlMs", "expiresAtMs", "keepTtl", "nx", "xx"];

export function setCommand(key: Key, value: Argument, options: SetOptions, defaultTtlMs?: number): Argument[] {
  checkOptions(options, SET_OPTION_NAMES);
  const { expiresAtMs, keepTtl } = options;
  const ttlMs = options.ttlMs ?? (expiresAtMs === undefined && !keepTtl ? defaultTtlMs : undefined);
  const args = ["SET", key, value];
  if (ttlMs !== undefined && ttlMs !== Number.POSITIVE_INFINITY) args.push("PX", wholeMs(ttlMs));
  if (expiresAtMs !== undefined) args.push("PXAT", wholeMs(expiresAtMs));
  if (keepTtl) args.push("KEEPTTL");
  if (options.nx) args.push("NX");
  if (options.xx) args.push("XX");
  return args;
}

/** Longer than any clock will run, and short enough that adding it to a time stays exact. */
const MAX_PLAIN_TTL_MS = 2 ** 50;

/**
 * The lifetime, with Infinity for none, where the two arguments after a value ask for nothing but a valid one: `{ ttlMs }`,
 * `"EX", 60` or nothing. Otherwise undefined.
 */
export function plainTtlMs(
  options: SetOptions | undefined,
  amount: unknown,
  defaultTtlMs: number | undefined,
): number | undefined {
  if (amount !== undefined) return ttlMsOfWords(options, amount);
  if (options !== undefined) {
    if (typeof options?.ttlMs !== "number") return undefined;
    for (const name in options) if (name !== "ttlMs") return undefined;
  }
  const ttlMs = options?.ttlMs ?? defaultTtlMs ?? Number.POSITIVE_INFINITY;
  if (ttlMs === Number.POSITIVE_INFINITY) return ttlMs;
  return typeof ttlMs === "number" && ttlMs > 0 && ttlMs < MAX_PLAIN_TTL_MS ? wholeMs(ttlMs) : undefined;
}

function ttlMsOfWords(word: unknown, amount: unknown): number | undefined {
  const ttlMs = Number.isInteger(amount) ? (amount as number) * (word === "EX" ? 1000 : word === "PX" ? 1 : 0) : 0;
  return ttlMs > 0 && ttlMs < MAX_PLAIN_TTL_MS ? ttlMs : undefined;
}
