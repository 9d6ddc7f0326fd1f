/**
 * What a client must know of a command beyond its keys. These rows are apart from the engine's table, because they describe
 * the server at the other end, which has commands that the engine lacks.
 */
import type { Args } from "../engine/command-table.js";

export interface Traits {
  /** It takes in the whole database, or changes which one that is. */
  readonly everyKey?: "reads" | "writes";
  /** It may write and then give any error, and its third word counts its keys. */
  readonly isScript?: true;
  /** It changes what a connection does with the calls that follow, or leaves one without a reply. */
  readonly takesConnection?: true;
  /** Its traits are those of its first three words. */
  readonly hasModes?: true;
  /** ioredis turns its arguments or its reply into an object, unless the name is in capitals. */
  readonly isReshaped?: true;
}

const ROWS: Record<string, Traits> = {
  FLUSHDB: { everyKey: "writes" },
  FLUSHALL: { everyKey: "writes" },
  SWAPDB: { everyKey: "writes" },
  SELECT: { everyKey: "writes" },
  KEYS: { everyKey: "reads" },
  SCAN: { everyKey: "reads" },
  DBSIZE: { everyKey: "reads" },
  RANDOMKEY: { everyKey: "reads" },
  EVAL: { isScript: true },
  EVAL_RO: { isScript: true },
  EVALSHA: { isScript: true },
  EVALSHA_RO: { isScript: true },
  FCALL: { isScript: true },
  FCALL_RO: { isScript: true },
  MULTI: { takesConnection: true },
  EXEC: { takesConnection: true },
  DISCARD: { takesConnection: true },
  WATCH: { takesConnection: true },
  UNWATCH: { takesConnection: true },
  SUBSCRIBE: { takesConnection: true },
  PSUBSCRIBE: { takesConnection: true },
  SSUBSCRIBE: { takesConnection: true },
  UNSUBSCRIBE: { takesConnection: true },
  PUNSUBSCRIBE: { takesConnection: true },
  SUNSUBSCRIBE: { takesConnection: true },
  MONITOR: { takesConnection: true },
  HELLO: { takesConnection: true },
  RESET: { takesConnection: true },
  QUIT: { takesConnection: true },
  SYNC: { takesConnection: true },
  PSYNC: { takesConnection: true },
  REPLCONF: { takesConnection: true },
  "CLIENT REPLY OFF": { takesConnection: true },
  "CLIENT REPLY SKIP": { takesConnection: true },
  "SCRIPT DEBUG YES": { takesConnection: true },
  "SCRIPT DEBUG SYNC": { takesConnection: true },
  CLIENT: { hasModes: true },
  SCRIPT: { hasModes: true },
  HGETALL: { isReshaped: true },
  HSET: { isReshaped: true },
  HMSET: { isReshaped: true },
  MSET: { isReshaped: true },
  MSETNX: { isReshaped: true },
};

const BY_NAME = new Map(Object.entries(ROWS));
const NONE: Traits = {};

/** In capitals, with the words that choose its mode if it has any. */
export function fullNameOf(args: Args): string {
  const name = args[0].toUpperCase();
  return BY_NAME.get(name)?.hasModes ? args.slice(0, 3).join(" ").toUpperCase() : name;
}

export const traitsOf = (args: Args): Traits => BY_NAME.get(fullNameOf(args)) ?? NONE;

/** The command as Redis takes it, without the prefix that turns ebbdb's jitter off. */
export const withoutExact = (args: Args): Args => (args[0] === "EBB.EXACT" ? args.slice(1) : args);
