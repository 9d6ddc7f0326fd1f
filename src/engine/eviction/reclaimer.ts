/** Frees memory in the order that loses least: what is already deleted, then what has expired, then the policy's choice. */
import type { Engine } from "../engine.js";
import { earliestDeadlineMs, expireDue } from "../expiry/due-keys.js";
import { type Entry, isExpired } from "../keyspace/entry.js";
import type { Table } from "../keyspace/table.js";
import type { ActivePolicy } from "./active-policy.js";
import type { Victim } from "./policy.js";
import { chooseAtRandom } from "./sampled/random.js";

/** So many draws that all land on spared keys mean that hardly any other is left. */
const MAX_DRAWS = 64;

const noMoreTime = (): boolean => false;

export class Reclaimer {
  private readonly victim: Victim;
  /** Of evicted values that a snapshot has yet to write. Were they counted, one write could evict every large value. */
  private heldForSnapshotsBytes = 0;

  constructor(
    private readonly engine: Engine,
    private readonly active: ActivePolicy,
  ) {
    this.victim = { table: engine.databases[0].table, entry: 0 };
  }

  /** What is held against the limit. */
  get countedBytes(): number {
    const { databases, memory } = this.engine;
    if (this.heldForSnapshotsBytes > 0 && databases.every(({ table }) => table.walks.length === 0)) {
      this.heldForSnapshotsBytes = 0;
    }
    return memory.usedBytes - this.heldForSnapshotsBytes;
  }

  /** One small step, which leaves `engine.probe` as it was. Returns false if there is none to take. */
  freeSomething(sparedHashes?: ReadonlySet<number>): boolean {
    if (this.engine.memory.releaseSome() || this.expireSome()) return true;
    const { scope } = this.active.declaration;
    if (scope === undefined || !this.active.policy.chooseVictim(this.victim)) return false;
    const { victim } = this;
    for (let draws = 0; sparedHashes?.has(victim.table.hashOf(victim.entry)); draws++) {
      if (draws === MAX_DRAWS || !chooseAtRandom(this.engine, scope, victim)) return false;
    }
    return this.evict(victim.table, victim.entry);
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
      this.heldForSnapshotsBytes += Math.max(0, memory.usedBytes - expectedBytes);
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
