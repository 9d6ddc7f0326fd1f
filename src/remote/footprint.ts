/** What a command touches: for routing it, for ordering it against others, and for the loads that it overtakes. */
import type { ByteString } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { createCommandTable } from "../commands/table.js";
import { type Args, type CommandTable, keyPositionsOf } from "../engine/command-table.js";
import type { Ioredis } from "./connection.js";
import { traitsOf } from "./traits.js";

export interface Footprint {
  /** Each key once. */
  readonly keys: readonly ByteString[];
  /** As FLUSHDB and DBSIZE do. */
  readonly touchesEveryKey: boolean;
  readonly mayWrite: boolean;
}

let commands: CommandTable | undefined;

/** Undefined for a command that the engine does not know as a read or a write, such as a script or a module's. */
export function declaredFootprint(args: Args): Footprint | undefined {
  const { everyKey, isScript } = traitsOf(args);
  if (everyKey !== undefined) return { keys: [], touchesEveryKey: true, mayWrite: everyKey === "writes" };
  if (isScript) return undefined;
  commands ??= createCommandTable();
  try {
    const { command, isReadOnly, isWrite } = commands.resolve(args);
    if (!isReadOnly && !isWrite) return undefined;
    const keys = distinct(keyPositionsOf(command, args).flatMap((position) => args[position] ?? []));
    return { keys, touchesEveryKey: false, mayWrite: !isReadOnly };
  } catch (error) {
    if (error instanceof CommandError) return undefined;
    throw error;
  }
}

/** ioredis's table has the rest of Redis's commands. For one that it lacks too, the first argument is the likely key. */
function guessedFootprint(args: Args, ioredis: Ioredis): Footprint {
  const name = args[0].toLowerCase();
  let keys: (string | Buffer)[] = args.slice(1, 2);
  if (traitsOf(args).isScript) keys = args.slice(3, 3 + Number(args[2]));
  else if (name in ioredis.Redis.prototype) keys = new ioredis.Command(name, args.slice(1)).getKeys();
  return { keys: distinct(keys.filter((key) => typeof key === "string")), touchesEveryKey: false, mayWrite: true };
}

export function footprintOf(unit: readonly Args[], ioredis: Ioredis): Footprint {
  const parts = unit.map((args) => declaredFootprint(args) ?? guessedFootprint(args, ioredis));
  if (parts.length === 1) return parts[0];
  return {
    keys: distinct(parts.flatMap(({ keys }) => keys)),
    touchesEveryKey: parts.some(({ touchesEveryKey }) => touchesEveryKey),
    mayWrite: parts.some(({ mayWrite }) => mayWrite),
  };
}

const distinct = (keys: ByteString[]): ByteString[] => (keys.length < 2 ? keys : [...new Set(keys)]);

/** The keys that a changing set of calls touches, to tell in constant time whether the order with another one matters. */
export class TouchedKeys {
  readonly #all = new Counts();
  readonly #written = new Counts();

  add(footprint: Footprint): void {
    this.#count(footprint, 1);
  }

  remove(footprint: Footprint): void {
    this.#count(footprint, -1);
  }

  get isEmpty(): boolean {
    return this.#all.isEmpty;
  }

  /** Whether the two share a key that one of them may write. */
  conflictWith(footprint: Footprint): boolean {
    return (footprint.mayWrite ? this.#all : this.#written).meet(footprint);
  }

  #count(footprint: Footprint, change: number): void {
    this.#all.count(footprint, change);
    if (footprint.mayWrite) this.#written.count(footprint, change);
  }
}

class Counts {
  readonly #byKey = new Map<ByteString, number>();
  #ofEveryKey = 0;

  get isEmpty(): boolean {
    return this.#byKey.size === 0 && this.#ofEveryKey === 0;
  }

  count({ keys, touchesEveryKey }: Footprint, change: number): void {
    if (touchesEveryKey) this.#ofEveryKey += change;
    for (const key of keys) {
      const count = (this.#byKey.get(key) ?? 0) + change;
      if (count === 0) this.#byKey.delete(key);
      else this.#byKey.set(key, count);
    }
  }

  meet({ keys, touchesEveryKey }: Footprint): boolean {
    if (touchesEveryKey) return !this.isEmpty;
    return keys.some((key) => this.#ofEveryKey > 0 || this.#byKey.has(key));
  }
}
