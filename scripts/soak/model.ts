/** Random writes, and a plain model of what they leave, to hold a recovered cache against. It shares no code with the engine. */
import { type Random, randomBelow } from "../../src/base/random.js";
import type { Cache } from "../../src/entries/index.js";

interface Item {
  readonly values: readonly string[];
  readonly deadlineMs?: number;
}

/** By "database key". The first letter of a key fixes its type: string, counter, list or hash. */
export type Contents = ReadonlyMap<string, Item>;

export interface Write {
  readonly db: number;
  readonly args: readonly [name: string, ...rest: string[]];
}

const DATABASES = [0, 1];

const pick = <Choice>(random: Random, choices: readonly Choice[]): Choice =>
  choices[randomBelow(random, choices.length)];

/** Some span several sectors, and some imitate what a log holds. */
function randomValue(random: Random): string {
  const filler = pick(random, [
    "x",
    "x",
    "\0",
    "*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n",
    "\r\n#CRC:00000000:0:99999:00000000\r\n",
  ]);
  const lengthBytes = random() < 0.25 ? randomBelow(random, 1500) : randomBelow(random, 40);
  return String(randomBelow(random, 1e6)).padEnd(lengthBytes, filler);
}

function randomWrite(random: Random, nowMs: number): Write {
  const key = (types: string): string => `${pick(random, [...types])}${randomBelow(random, 3)}`;
  const deadline = (): string => String(nowMs + 1 + randomBelow(random, 3000));
  const makers: (() => Write["args"])[] = [
    () => ["SET", key("s"), randomValue(random)],
    () => ["SET", key("s"), randomValue(random), "PXAT", deadline()],
    () => ["INCR", key("c")],
    () => ["INCR", key("c")],
    () => ["RPUSH", key("l"), randomValue(random)],
    () => ["HINCRBY", key("h"), "field", "1"],
    () => ["PEXPIREAT", key("sclh"), deadline()],
    () => ["PEXPIREAT", key("c"), deadline()],
    () => ["PERSIST", key("sclh")],
    () => (random() < 0.1 ? ["FLUSHALL"] : ["DEL", key("sclh")]),
  ];
  return { db: random() < 0.15 ? 1 : 0, args: pick(random, makers)() };
}

/** One write, or several for a transaction. */
export function randomUnit(random: Random, nowMs: number): Write[] {
  return Array.from({ length: random() < 0.25 ? 2 + randomBelow(random, 3) : 1 }, () => randomWrite(random, nowMs));
}

export function applyToCache(cache: Cache, unit: readonly Write[]): void {
  cache.transaction(() => {
    for (const { db, args } of unit) {
      cache.call("SELECT", db);
      cache.call(...args);
    }
  });
}

const aliveAt = (contents: Contents, nowMs: number): Map<string, Item> =>
  new Map([...contents].filter(([, { deadlineMs }]) => deadlineMs === undefined || nowMs <= deadlineMs));

export function applyToModel(before: Contents, unit: readonly Write[], nowMs: number): Contents {
  const after = aliveAt(before, nowMs);
  for (const { db, args } of unit) {
    const [name, key, first, , last] = args;
    const id = `${db} ${key}`;
    const old = after.get(id);
    if (name === "SET") after.set(id, { values: [first], deadlineMs: last === undefined ? undefined : Number(last) });
    else if (name === "RPUSH") after.set(id, { ...old, values: [...(old?.values ?? []), first] });
    else if (name.includes("INCR")) after.set(id, { ...old, values: [String(Number(old?.values[0] ?? 0) + 1)] });
    else if (name === "DEL") after.delete(id);
    else if (name === "FLUSHALL") after.clear();
    else if (old !== undefined) after.set(id, { ...old, deadlineMs: name === "PERSIST" ? undefined : Number(first) });
  }
  return after;
}

export function contentsOf(cache: Cache): Contents {
  const contents = new Map<string, Item>();
  for (const db of DATABASES) {
    cache.call("SELECT", db);
    for (const key of cache.call("KEYS", "[sclh][0-9]") as string[]) {
      const reply =
        key[0] === "l" ? cache.call("LRANGE", key, 0, -1) : cache.call(key[0] === "h" ? "HVALS" : "MGET", key);
      const deadlineMs = cache.call("PEXPIRETIME", key) as number;
      contents.set(`${db} ${key}`, { values: reply as string[], deadlineMs: deadlineMs < 0 ? undefined : deadlineMs });
    }
  }
  cache.call("SELECT", 0);
  return contents;
}

export function looksTheSame(a: Contents, b: Contents, nowMs: number): boolean {
  const [first, second] = [aliveAt(a, nowMs), aliveAt(b, nowMs)];
  if (first.size !== second.size) return false;
  return [...first].every(([id, { values, deadlineMs }]) => {
    const other = second.get(id);
    if (other === undefined || other.deadlineMs !== deadlineMs || other.values.length !== values.length) return false;
    return values.every((value, i) => value === other.values[i]);
  });
}
