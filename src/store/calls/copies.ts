/**
 * What one cache keeps on the heap of what it has read: the decoded values of namespaces, and a guest's strings.
 *
 * Invariant: whoever feeds this calls `changed` for every change to a key, or `clear`, before anybody reads again.
 *
 * A copy leaves when its own key changes. It may also rest on keys that many copies share, such as the records of its
 * tags. Each of those has one Watch, so a tag ends a million copies in one step. Time is not reported, so a copy has a
 * deadline. When room is short, copies leave by the CLOCK rule, in which a hit costs one store.
 */
import type { ByteString } from "../../base/bytes.js";

/** As the caller wrote it, since V8 remembers the hash of a string that it has seen. */
export type CopyName = string | number | bigint;

export interface NewCopy<Value> {
  readonly value: Value;
  /** What the value takes on the heap. */
  readonly bytes: number;
  /** The last moment at which it may be given, or Infinity. */
  readonly untilMs: number;
  /** Its own key, which has one copy at most, and then the others that it rests on. */
  readonly keys: readonly ByteString[];
}

export interface Copy<Value = unknown> extends NewCopy<Value> {
  readonly shelf: Shelf<Value>;
  readonly name: CopyName;
  readonly watches: readonly Watch[];
  /** Below 0 once it has left. */
  placeInCache: number;
  placeOnShelf: number;
  wasUsed: boolean;
  /** Reads since `takeUses` last gave it. */
  useCount: number;
}

interface Watch {
  readonly key: ByteString;
  isIntact: boolean;
  copyCount: number;
}

const BYTES_PER_COPY = 336;
const BYTES_PER_KEY = 64;
const BYTES_PER_USE = 10;
/** One large value must not push out all the others. */
const MAX_SHARE_OF_ONE_COPY = 1 / 4;
const MAX_CHANGES_DURING_READS = 4096;
const NO_WATCHES: readonly Watch[] = [];

/** Copies in no order, with the hand of a CLOCK. Each knows its place, so that it can leave in one step. */
class Ring {
  private readonly copies: Copy[] = [];
  private hand = 0;

  constructor(private readonly place: "placeInCache" | "placeOnShelf") {}

  add(copy: Copy): void {
    copy[this.place] = this.copies.push(copy) - 1;
  }

  remove(copy: Copy): void {
    const last = this.copies.pop() as Copy;
    if (last === copy) return;
    last[this.place] = copy[this.place];
    this.copies[last[this.place]] = last;
  }

  /** There must be one. */
  nextUnused(): Copy {
    for (const { copies } = this; ; copies[this.hand].wasUsed = false) {
      this.hand = (this.hand + 1) % copies.length;
      if (!copies[this.hand].wasUsed) return copies[this.hand];
    }
  }
}

/** The copies of one kind, by the names that their readers use. */
export class Shelf<Value> {
  maxCount = Number.POSITIVE_INFINITY;
  readonly byName = new Map<CopyName, Copy<Value>>();
  readonly ring = new Ring("placeOnShelf");

  constructor(private readonly copies: Copies) {}

  /** The copy, if its keys are unchanged and its time has not passed. */
  get(name: CopyName): Copy<Value> | undefined {
    const copy = this.byName.get(name);
    return copy !== undefined && this.use(copy) ? copy : undefined;
  }

  /** The same, for a copy from `byName`, which may have left since. Reading the clock can end it too, after a step back. */
  use(copy: Copy<Value>): boolean {
    if (copy.untilMs !== Number.POSITIVE_INFINITY && this.copies.now() > copy.untilMs) return false;
    if (copy.placeInCache < 0) return false;
    const { watches } = copy;
    for (let i = 0; i < watches.length; i++) if (!watches[i].isIntact) return false;
    copy.wasUsed = true;
    if (copy.useCount++ === 0) this.copies.used.add(copy);
    return true;
  }

  /** `read` is what `beginRead` gave. Without it, no key may have changed since the value was read. */
  add(name: CopyName, copy: NewCopy<Value>, read?: number): void {
    this.copies.put(this, name, copy, read);
  }
}

export class Copies {
  usedBytes = 0;
  /** Those with a `useCount`. */
  readonly used = new Set<Copy>();
  private readonly byKey = new Map<ByteString, Copy>();
  private readonly ring = new Ring("placeInCache");
  private readonly watches = new Map<ByteString, Watch>();
  private readonly shelves = new Map<string, Shelf<unknown>>();
  /** While replies are on their way: the number of each key's last change. Reads older than `floor` count as overtaken. */
  private readonly changes = new Map<ByteString, number>();
  private changeCount = 0;
  private floor = 0;
  private readCount = 0;

  constructor(
    public maxBytes: number,
    readonly now: () => number,
  ) {}

  get count(): number {
    return this.byKey.size;
  }

  /** The same one for the same name. */
  shelf<Value>(name: string): Shelf<Value> {
    const shelf = this.shelves.get(name) ?? new Shelf(this);
    // Programs make namespaces by the million, such as one for each user.
    if (this.shelves.size > 2 * this.byKey.size + 1024) this.forgetEmptyShelves();
    this.shelves.set(name, shelf);
    return shelf as Shelf<Value>;
  }

  /** Call it before asking another process, since news of a change may overtake the reply. Pair it with `endRead`. */
  beginRead(): number {
    this.readCount++;
    return this.changeCount;
  }

  endRead(): void {
    if (--this.readCount === 0 && this.changes.size > 0) this.changes.clear();
  }

  /** `read` is what `beginRead` gave, for a read that has not ended. */
  hasChanged(key: ByteString, read: number): boolean {
    return read < this.floor || (this.changes.get(key) ?? 0) > read;
  }

  mayHold(bytes: number): boolean {
    return bytes <= this.maxBytes * MAX_SHARE_OF_ONE_COPY;
  }

  changed(key: ByteString): void {
    if (this.readCount > 0) this.noteChange(key);
    const copy = this.byKey.get(key);
    if (copy !== undefined) this.remove(copy);
    const watch = this.watches.size === 0 ? undefined : this.watches.get(key);
    if (watch === undefined) return;
    watch.isIntact = false;
    this.watches.delete(key);
  }

  /** Any key may have changed. */
  clear(): void {
    this.floor = ++this.changeCount;
    for (const copy of this.byKey.values()) this.remove(copy);
  }

  /**
   * For the eviction policy and the count of hits: the keys whose copies were read since the last call, each followed by
   * how often. A key that they merely rest on has 0. What does not fit into `maxBytes` is left for the next call.
   */
  takeUses(maxBytes: number): (ByteString | number)[] {
    const uses: (ByteString | number)[] = [];
    const watches = new Set<Watch>();
    let leftBytes = maxBytes;
    for (const copy of this.used) {
      if (leftBytes <= 0) break;
      uses.push(copy.keys[0], copy.useCount);
      for (const watch of copy.watches) watches.add(watch);
      for (const key of copy.keys) leftBytes -= key.length + BYTES_PER_USE;
      copy.useCount = 0;
      this.used.delete(copy);
    }
    for (const { key } of watches) uses.push(key, 0);
    return uses;
  }

  put(shelf: Shelf<unknown>, name: CopyName, { value, bytes, untilMs, keys }: NewCopy<unknown>, read?: number): void {
    if (read !== undefined && keys.some((key) => this.hasChanged(key, read))) return;
    const old = this.byKey.get(keys[0]);
    if (old !== undefined) this.remove(old);
    const allBytes = keys.reduce((sum, key) => sum + BYTES_PER_KEY + 2 * key.length, bytes + BYTES_PER_COPY);
    if (!this.mayHold(allBytes) || shelf.maxCount === 0) return;
    while (shelf.byName.size >= shelf.maxCount) this.remove(shelf.ring.nextUnused());
    while (this.usedBytes + allBytes > this.maxBytes) this.remove(this.ring.nextUnused());
    const watches = keys.length === 1 ? NO_WATCHES : keys.slice(1).map((key) => this.watch(key));
    const copy = {
      value,
      bytes: allBytes,
      untilMs,
      keys,
      shelf,
      name,
      watches,
      placeInCache: 0,
      placeOnShelf: 0,
      wasUsed: false,
      useCount: 0,
    };
    this.usedBytes += allBytes;
    this.byKey.set(keys[0], copy);
    shelf.byName.set(name, copy);
    this.ring.add(copy);
    shelf.ring.add(copy);
  }

  private remove(copy: Copy): void {
    const { keys, shelf, name, bytes, watches } = copy;
    this.usedBytes -= bytes;
    this.byKey.delete(keys[0]);
    shelf.byName.delete(name);
    if (copy.useCount > 0) this.used.delete(copy);
    for (const watch of watches) if (--watch.copyCount === 0 && watch.isIntact) this.watches.delete(watch.key);
    this.ring.remove(copy);
    shelf.ring.remove(copy);
    copy.placeInCache = -1;
  }

  private watch(key: ByteString): Watch {
    const watch = this.watches.get(key) ?? { key, isIntact: true, copyCount: 0 };
    if (watch.copyCount++ === 0) this.watches.set(key, watch);
    return watch;
  }

  private noteChange(key: ByteString): void {
    this.changes.set(key, ++this.changeCount);
    if (this.changes.size <= MAX_CHANGES_DURING_READS) return;
    this.changes.clear();
    this.floor = this.changeCount;
  }

  private forgetEmptyShelves(): void {
    for (const [name, shelf] of this.shelves) if (shelf.byName.size === 0) this.shelves.delete(name);
  }
}
