/**
 * Decoded values on the heap, for a namespace whose engine is in this process.
 *
 * A copy depends on its entry's key and on the records of its tags. Each of those keys has one Watch, which the engine's
 * report of any change breaks, so a tag ends a thousand copies in one step. Time is not reported, so a copy has a deadline.
 * Copies leave by the CLOCK rule, in which a hit costs one store.
 */
import type { ByteString } from "../base/bytes.js";
import type { Database } from "../engine/database.js";
import { tagKeyOf } from "./layout.js";
import type { TagToken } from "./stored-form.js";

interface Watch {
  readonly key: ByteString;
  isIntact: boolean;
  copyCount: number;
}

/** As the caller wrote it, since V8 remembers the hash of a string that it has seen. */
export type HotKey = string | number | bigint;

export interface Copy {
  readonly key: HotKey;
  readonly slot: number;
  readonly value: unknown;
  readonly codec: unknown;
  readonly db: Database;
  /** The last moment at which it is fresh, or Infinity. */
  readonly untilMs: number;
  readonly watches: readonly Watch[];
  wasUsed: boolean;
  /** The engine's count of changes when it last heard of a use. */
  changesAtLastUse: number;
}

/** The watched keys of one cache. A key of that name in another database breaks a watch too, which only costs a decoding. */
export class Watches {
  private readonly byKey = new Map<ByteString, Watch>();
  private readonly onKeyEvent = (db: Database, key: ByteString): void => {
    const watch = this.byKey.get(key);
    if (watch === undefined) return;
    watch.isIntact = false;
    this.byKey.delete(key);
    if (this.byKey.size === 0) this.listen(db, false);
  };
  private readonly onTableExchange = (db: Database): void => {
    for (const key of this.byKey.keys()) this.onKeyEvent(db, key);
  };

  add(db: Database, key: ByteString): Watch {
    const watch = this.byKey.get(key) ?? { key, isIntact: true, copyCount: 0 };
    if (watch.copyCount++ === 0) this.byKey.set(key, watch);
    this.listen(db, true);
    return watch;
  }

  remove(watch: Watch): void {
    if (--watch.copyCount === 0 && watch.isIntact) this.byKey.delete(watch.key);
  }

  private listen({ engine }: Database, isWanted: boolean): void {
    engine.keyEvents.toggle(this.onKeyEvent, isWanted);
    engine.tableExchanges.toggle(this.onTableExchange, isWanted);
  }
}

export class HotCopies {
  private readonly byKey = new Map<HotKey, Copy>();
  private readonly slots: Copy[] = [];
  private hand = 0;

  constructor(
    private readonly watches: Watches,
    public capacity: number,
  ) {}

  /** The value, if it has a copy that is fresh and whose keys are unchanged. */
  get(db: Database, key: HotKey, codec: unknown): unknown {
    const copy = this.byKey.get(key);
    if (copy === undefined || copy.db !== db || copy.codec !== codec) return undefined;
    const { engine } = db;
    if (copy.untilMs !== Number.POSITIVE_INFINITY && engine.readClock() > copy.untilMs) return undefined;
    if (engine.limit.isLimited && copy.changesAtLastUse !== engine.stats.changes) reportUse(copy);
    const { watches } = copy;
    for (let i = 0; i < watches.length; i++) if (!watches[i].isIntact) return undefined;
    copy.wasUsed = true;
    return copy.value;
  }

  /** No command may have written since the entry was read. A key that was evicted since gives a copy that is never fresh. */
  add(
    found: Pick<Copy, "key" | "value" | "codec" | "db" | "untilMs">,
    entryKey: ByteString,
    tokens: readonly TagToken[],
  ): void {
    const { key, value, codec, db } = found;
    const keys = [entryKey, ...tokens.map(([tag]) => tagKeyOf(tag))];
    const untilMs = keys.reduce((earliestMs, each) => Math.min(earliestMs, deadlineOf(db, each)), found.untilMs);
    const watches = keys.map((each) => this.watches.add(db, each));
    const slot = this.byKey.get(key)?.slot ?? this.nextSlot();
    const old: Copy | undefined = this.slots[slot];
    if (old !== undefined) {
      this.byKey.delete(old.key);
      for (const watch of old.watches) this.watches.remove(watch);
    }
    const changesAtLastUse = db.engine.stats.changes;
    this.slots[slot] = { key, slot, value, codec, db, untilMs, watches, wasUsed: false, changesAtLastUse };
    this.byKey.set(key, this.slots[slot]);
  }

  private nextSlot(): number {
    const { slots } = this;
    if (slots.length < this.capacity) return slots.length;
    for (;;) {
      this.hand = (this.hand + 1) % slots.length;
      if (!slots[this.hand].wasUsed) return this.hand;
      slots[this.hand].wasUsed = false;
    }
  }
}

function deadlineOf(db: Database, key: ByteString): number {
  const entry = db.table.find(db.engine.probe.load(key));
  return entry === 0 ? Number.NEGATIVE_INFINITY : db.table.deadlineOf(entry);
}

/** Otherwise eviction would take the hottest keys for the coldest. Only a write evicts, so once between writes is enough. */
function reportUse(copy: Copy): void {
  const { db } = copy;
  db.engine.inUnit("client", () => {
    for (const { key } of copy.watches) db.lookupForWrite(key);
  });
  copy.changesAtLastUse = db.engine.stats.changes;
}
