import type { ConnectionOptions } from "node:tls";
import { quoteBytes, toByteString } from "../base/bytes.js";
import { ConfigError } from "../base/errors.js";
import type { OnWarning } from "../base/warnings.js";
import { kindOf } from "../store/calls/arguments.js";

/** The options of `connect()`. */
export interface ConnectOptions {
  /** Lifetime in milliseconds for `set`, `setJson` and `getOrSet` calls that give none. Default, and for 0: none. */
  defaultTtlMs?: number;
  /** The ACL user. Default: the URL's, or Redis's default user. */
  username?: string;
  /** Needs no percent-encoding here. Default: the URL's, or none. */
  password?: string;
  /** The ACL user of the sentinels themselves. Default: the URL's `?sentinelUsername=`, or none. */
  sentinelUsername?: string;
  /** The password of the sentinels themselves. Default: the URL's `?sentinelPassword=`, or none. */
  sentinelPassword?: string;
  /** Options for `tls.connect`, such as `ca`, `cert` and `key`. Needs a `rediss` URL. Default: Node's own. */
  tls?: ConnectionOptions;
  /** How long connecting to one address may take, in milliseconds. Default 10,000. */
  connectTimeoutMs?: number;
  /** How long a call may wait for its reply, reconnecting included, in milliseconds, or `Infinity`. Default 10,000. */
  commandTimeoutMs?: number;
  /** Takes what has gone wrong and nobody handles. Default: `process.emitWarning`. */
  onWarning?: OnWarning;
}

export const DEFAULT_TIMEOUT_MS = 10_000;

type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];

const TEXT: Rule = ["a string", (value) => typeof value === "string"];
const DURATION: Rule = ["a number of milliseconds above 0", (value) => typeof value === "number" && value > 0];

const RULES: Record<keyof ConnectOptions, Rule> = {
  defaultTtlMs: ["a number of milliseconds, or 0 for none", (value) => typeof value === "number" && value >= 0],
  username: TEXT,
  password: TEXT,
  sentinelUsername: TEXT,
  sentinelPassword: TEXT,
  tls: ["an object of options for tls.connect", (value) => kindOf(value) === "object"],
  connectTimeoutMs: DURATION,
  commandTimeoutMs: DURATION,
  onWarning: ["a function", (value) => typeof value === "function"],
};

export function checkConnectOptions(options: ConnectOptions): void {
  if (kindOf(options) !== "object") throw new ConfigError(`Expected an object of options, and got ${kindOf(options)}.`);
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(RULES, name)) {
      const known = Object.keys(RULES).join(", ");
      throw new ConfigError(`connect() has no option ${quoteBytes(toByteString(name), 60)}. It has ${known}.`);
    }
    const [expected, accepts] = RULES[name as keyof ConnectOptions];
    if (value !== undefined && !accepts(value)) throw new ConfigError(`The option ${name} must be ${expected}.`);
  }
}
