/** Frees memory in the order that loses least: what is already deleted, then what has expired or been invalidated, then the policy's choice. */
import type { Engine } from "../engine.js";
import { earliestDeadlineMs, expireDue } from "../expiry/due-keys.js";
import { ENTRY_HEADER_BYTES, type Entry, isExpired } from "../keyspace/entry.js";
import type { Table } from "../keyspace/table.js";
import type { ActivePolicy } from "./active-policy.js";
import type { Victim } from "./policy.js";
import { chooseAtRandom, SCOPES, type Scope } from "./sampled/random.js";

const noMoreTime = (): boolean => false;

export class Reclaimer {
  private readonly victim: Victim;

  constructor(
    private readonly engine: Engine,
    private readonly active: ActivePolicy,
  ) {
    this.victim = { table: engine.database(0).table, entry: 0 };
  }

  /** What is held against the limit. */
  get countedBytes(): number {
    const { databases, memory } = this.engine;
    if (memory.heldForSnapshotsBytes > 0 && databases.every(({ table }) => table.walks.length === 0)) {
      memory.heldForSnapshotsBytes = 0;
    }
    return memory.usedBytes - memory.heldForSnapshotsBytes;
  }

  /** How many keys the policy can surely evict. A tag's record stays while it has entries. */
  get evictableCount(): number {
    const { scope } = this.active.declaration;
    if (scope === undefined) return 0;
    let count = 0;
    for (const { table } of this.engine.databases) {
      const { hasOwnKeys, recordCount } = table.tagLinks;
      count += SCOPES[scope].countIn(table) - (scope === "volatile" && hasOwnKeys ? recordCount + 1 : 0);
    }
    return count;
  }

  /** One small step that loses no live key, and leaves `engine.probe` as it was. Returns false if there is none to take. */
  freeSomethingDead(): boolean {
    return this.engine.memory.releaseSome() || this.expireSome() || this.engine.tags.step(true);
  }

  /** Evicts the policy's choice, and never a spared key. Returns false if there is none. */
  evictOne(): boolean {
    const { victim, active } = this;
    const { scope } = active.declaration;
    if (scope === undefined || !active.chooseVictim(victim)) return false;
    if (this.isEvictable(SCOPES[scope])) return this.evict(victim.table, victim.entry);
    for (let draws = active.spared.maxDraws; draws > 0; draws--) {
      if (!chooseAtRandom(this.engine, SCOPES[scope], victim)) return false;
      if (this.isEvictable(SCOPES[scope])) return this.evict(victim.table, victim.entry);
    }
    return false;
  }

  /** It puts an entry in the place of a tag's record. */
  private isEvictable(scope: Scope): boolean {
    const { victim, active } = this;
    const { table, entry: chosen } = victim;
    const entry = this.engine.tags.victimFor(table, chosen);
    // Else an ordered policy would choose it for ever.
    if (entry === 0) active.accessed(table, chosen);
    if (entry === 0 || active.spared.has(table, entry) || (entry !== chosen && !scope.has(table, entry))) return false;
    victim.entry = entry;
    return true;
  }

  /** Whether a policy that leaves some keys out could free this much. It evicts nothing. */
  canEvict(bytes: number, keys: number): boolean {
    const { declaration, spared } = this.active;
    if (declaration.scope === undefined || declaration.scope === "allkeys") return false;
    const scope = SCOPES[declaration.scope];
    const { databases } = this.engine;
    const sureKeys = this.evictableCount - spared.size;
    if (sureKeys >= keys && sureKeys * ENTRY_HEADER_BYTES >= bytes) return true;
    // There are few such keys for the size of the write, so measuring them costs no more than the write.
    let foundBytes = 0;
    let foundKeys = 0;
    for (const { table } of databases) {
      for (const entry of scope.allIn(table)) {
        if (spared.has(table, entry) || this.engine.tags.victimFor(table, entry) !== entry) continue;
        foundBytes += table.sizeBytesOf(entry);
        if (++foundKeys >= keys && foundBytes >= bytes) return true;
      }
    }
    return false;
  }

  /** Returns false for a table that is still being loaded, and is in no database. */
  evict(table: Table, entry: Entry): boolean {
    const { databases, effects, memory } = this.engine;
    const db = databases.find((each) => each.table === table);
    if (db === undefined) return false;
    const isOwnUnit = effects.isUnitEmpty;
    const mayBeHeld = table.walks.length > 0 && table.holdsObject(entry);
    const expectedBytes = mayBeHeld ? memory.usedBytes - table.sizeBytesOf(entry) : 0;
    db.discard(entry, "evicted");
    if (isOwnUnit) effects.endUnit();
    if (mayBeHeld) {
      while (memory.releaseSome());
      memory.heldForSnapshotsBytes += Math.max(0, memory.usedBytes - expectedBytes);
    }
    return true;
  }

  private expireSome(): boolean {
    const { engine } = this;
    if (!isExpired(earliestDeadlineMs(engine), engine.nowMs)) return false;
    expireDue(engine, engine.nowMs, noMoreTime, !engine.effects.isUnitEmpty);
    return true;
  }
}
