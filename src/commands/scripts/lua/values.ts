/**
 * Lua's values. Nil is undefined and a string is a ByteString. No key of a table is ever a property of an object, so no
 * name reaches a prototype.
 *
 * A table is laid out as Lua 5.1 lays it out: an array, and a chained hash table that lives in its own nodes. Scripts can
 * see that layout, in the order of `pairs` and of `cjson.encode`, and in `#` of a table with holes. A log that holds a
 * script's text replays to the same bytes only if they see what they saw in Redis.
 */
import type { ByteString } from "../../../base/bytes.js";
import { meter } from "./meter.js";

let lastAddress = 0;

/** What is equal only to itself. */
export abstract class Reference {
  abstract readonly type: "table" | "function" | "thread" | "userdata";
  /** A serial number, which `tostring` shows where Lua shows an address. */
  readonly address = ++lastAddress;
}

export type Value = undefined | boolean | number | ByteString | Reference;
/** One value, or any number of them. */
export type Results = Value | readonly Value[];

export const NO_VALUES: readonly Value[] = [];

export const isList = (results: Results): results is readonly Value[] => Array.isArray(results);
export const firstOf = (results: Results): Value => (isList(results) ? results[0] : results);
export const allOf = (results: Results): readonly Value[] => (isList(results) ? results : [results]);
export const isTrue = (value: Value): boolean => value !== undefined && value !== false;

export function typeOf(value: Value): string {
  if (value === undefined) return "nil";
  return typeof value === "object" ? value.type : typeof value;
}

/** What `error` throws and `pcall` catches. It is no Error, whose stack trace would cost more than most scripts. */
export class LuaError {
  constructor(readonly value: Value) {}
}

export type NativeCode = (args: readonly Value[]) => Results;

/** A function of a library. */
export class Native extends Reference {
  readonly type = "function";

  constructor(readonly run: NativeCode) {
    super();
  }
}

const SLOT_BYTES = 8;
const NODE_BYTES = 3 * SLOT_BYTES;
/** Among so few nodes, a search is quicker than hashing the key. */
const MAX_SEARCHED_NODES = 8;
const NO_NODE = -1;
/** Shared by all empty parts, and never written. */
const EMPTY: never[] = [];

const double = new Float64Array(1);
const doubleHalves = new Uint32Array(double.buffer);

function hashOf(text: ByteString): number {
  let hash = text.length;
  for (let at = text.length - 1; at >= 0; at--) hash ^= (hash << 5) + (hash >>> 2) + text.charCodeAt(at);
  return hash;
}

const log2RoundedUp = (count: number): number => 32 - Math.clz32(count - 1);
const isArrayKey = (key: Value): key is number => typeof key === "number" && (key | 0) === key && key > 0;

function filled<Item>(length: number, item: Item): Item[] {
  if (length > 16) return new Array<Item>(length).fill(item);
  const items = new Array<Item>(length);
  for (let i = 0; i < length; i++) items[i] = item;
  return items;
}

export class Table extends Reference {
  readonly type = "table";
  metatable: Table | undefined = undefined;
  isReadOnly = false;
  /** A key stays in its node when its value becomes nil, so that a traversal can go on from it. */
  private keys: Value[] = EMPTY;
  private values: Value[] = EMPTY;
  private links: number[] = EMPTY;
  /** No node from here on is free. */
  private freeEnd = 0;

  /** `array` holds the values of the keys from 1 on, and becomes the table's own. */
  constructor(
    private array: Value[] = EMPTY,
    nodeCount = 0,
  ) {
    super();
    if (nodeCount > 0) this.makeNodes(nodeCount);
  }

  static withRoom(arrayLength: number, nodeCount: number): Table {
    meter.reserve(arrayLength * SLOT_BYTES);
    return new Table(arrayLength === 0 ? EMPTY : filled(arrayLength, undefined), nodeCount);
  }

  static withField(name: ByteString, value: Value): Table {
    const table = new Table();
    table.set(name, value);
    return table;
  }

  get(key: Value): Value {
    if (isArrayKey(key) && key <= this.array.length) return this.array[key - 1];
    const node = this.nodeOf(key);
    return node === NO_NODE ? undefined : this.values[node];
  }

  /** The key is neither nil nor NaN. */
  set(key: Value, value: Value): void {
    if (isArrayKey(key) && key <= this.array.length) this.array[key - 1] = value;
    else {
      const node = this.nodeOf(key);
      if (node === NO_NODE) this.insert(key, value);
      else this.values[node] = value;
    }
  }

  /** `#`: some key whose value is followed by nil. */
  get length(): number {
    const { array } = this;
    let low = 0;
    let high = array.length;
    if (high === 0 || array[high - 1] !== undefined) {
      for (low = high++; this.get(high) !== undefined && high < 2 ** 31; high *= 2) low = high;
    }
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if (this.get(middle) === undefined) high = middle;
      else low = middle;
    }
    return low;
  }

  /** The entry after `key`, or the first for nil. Null if there is no such key, and undefined at the end. */
  next(key: Value): [key: Value, value: Value] | undefined | null {
    const { array, keys, values } = this;
    let start = 0;
    if (isArrayKey(key) && key <= array.length) start = key;
    else if (key !== undefined) {
      const node = this.nodeOf(key);
      if (node === NO_NODE) return null;
      start = array.length + node + 1;
    }
    let at = start;
    while (at < array.length && array[at] === undefined) at++;
    if (at >= array.length) while (at - array.length < values.length && values[at - array.length] === undefined) at++;
    meter.spend(1 + at - start);
    if (at < array.length) return [at + 1, array[at]];
    return at - array.length < values.length ? [keys[at - array.length], values[at - array.length]] : undefined;
  }

  *entries(): Generator<[key: Value, value: Value]> {
    for (let entry = this.next(undefined); entry; entry = this.next(entry[0])) yield entry;
  }

  growArray(length: number): void {
    if (length > this.array.length) this.resize(length, this.keys.length);
  }

  private homeOf(key: Value): number {
    const mask = this.keys.length - 1;
    if (typeof key === "string") {
      meter.spend(key.length >>> 2);
      return hashOf(key) & mask;
    }
    if (typeof key === "object") return key.address % (mask | 1);
    if (typeof key !== "number" || key === 0) return key === true ? 1 & mask : 0;
    double[0] = key;
    return ((doubleHalves[0] + doubleHalves[1]) >>> 0) % (mask | 1);
  }

  private nodeOf(key: Value): number {
    const { keys, links } = this;
    if (key === undefined) return NO_NODE;
    const steps = typeof key === "string" ? 1 + (key.length >>> 4) : 1;
    if (keys.length <= MAX_SEARCHED_NODES) {
      if (steps > 1) meter.spend(steps * keys.length);
      for (let node = 0; node < keys.length; node++) if (keys[node] === key) return node;
      return NO_NODE;
    }
    let node = this.homeOf(key);
    for (; node !== NO_NODE && keys[node] !== key; node = links[node]) meter.spend(steps);
    return node;
  }

  private insert(key: Value, value: Value): void {
    const { keys, values, links } = this;
    let node = keys.length === 0 ? NO_NODE : this.homeOf(key);
    if (node === NO_NODE || values[node] !== undefined) {
      let free = this.freeEnd - 1;
      while (free >= 0 && keys[free] !== undefined) free--;
      if (free < 0) {
        this.rehash(key);
        this.set(key, value);
        return;
      }
      this.freeEnd = free;
      let previous = this.homeOf(keys[node]);
      if (previous === node) {
        links[free] = links[node];
        links[node] = free;
        node = free;
      } else {
        // The key that is there belongs to another chain, so it is the one to move.
        for (; links[previous] !== node; previous = links[previous]) meter.spend(1);
        links[previous] = free;
        keys[free] = keys[node];
        values[free] = values[node];
        links[free] = links[node];
        links[node] = NO_NODE;
      }
    }
    keys[node] = key;
    values[node] = value;
  }

  /** The array takes the largest power of two that would be more than half full. */
  private rehash(newKey: Value): void {
    const { array, keys, values } = this;
    const countsByPower: number[] = [];
    let keyCount = 0;
    const count = (key: Value): void => {
      keyCount++;
      if (!isArrayKey(key)) return;
      const power = log2RoundedUp(key);
      while (countsByPower.length <= power) countsByPower.push(0);
      countsByPower[power]++;
    };
    for (let at = 0; at < array.length; at++) if (array[at] !== undefined) count(at + 1);
    for (let node = 0; node < keys.length; node++) if (values[node] !== undefined) count(keys[node]);
    count(newKey);
    let arrayLength = 0;
    let arrayCount = 0;
    for (let power = 0, sum = 0; power < countsByPower.length; power++) {
      sum += countsByPower[power];
      if (2 * sum <= 2 ** power) continue;
      arrayLength = 2 ** power;
      arrayCount = sum;
    }
    this.resize(arrayLength, keyCount - arrayCount);
  }

  private makeNodes(count: number): void {
    const length = count === 0 ? 0 : 1 << log2RoundedUp(count);
    meter.reserve(length * NODE_BYTES);
    this.keys = length === 0 ? EMPTY : filled(length, undefined);
    this.values = length === 0 ? EMPTY : filled(length, undefined);
    this.links = length === 0 ? EMPTY : filled(length, NO_NODE);
    this.freeEnd = length;
  }

  private resize(arrayLength: number, nodeCount: number): void {
    const { array, keys, values } = this;
    meter.reserve(arrayLength * SLOT_BYTES);
    if (arrayLength !== array.length) {
      this.array = filled(arrayLength, undefined);
      for (let at = Math.min(arrayLength, array.length) - 1; at >= 0; at--) this.array[at] = array[at];
    }
    this.makeNodes(nodeCount);
    for (let at = arrayLength; at < array.length; at++) if (array[at] !== undefined) this.set(at + 1, array[at]);
    for (let node = keys.length - 1; node >= 0; node--)
      if (values[node] !== undefined) this.set(keys[node], values[node]);
  }
}

/** A table of the sandbox. Every script shares these, so none may change them. */
export function readOnlyTable(fields: Readonly<Record<string, Value | NativeCode>>, metatable?: Table): Table {
  const table = new Table();
  for (const [name, field] of Object.entries(fields)) {
    table.set(name, typeof field === "function" ? new Native(field) : field);
  }
  table.metatable = metatable;
  table.isReadOnly = true;
  return table;
}
