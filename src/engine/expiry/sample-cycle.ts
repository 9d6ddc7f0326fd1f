/** Redis's classic active expiry, for those who want to study it: it samples keys, and so leaves some expired ones behind. */
import type { Database } from "../database.js";
import type { Engine } from "../engine.js";
import { dueTimeOf, randomVolatileEntry } from "../keyspace/due-entries.js";
import { isExpired } from "../keyspace/entry.js";
import type { HasTime } from "../memory/memory.js";

const KEYS_PER_ROUND = 20;
/** Another round follows while more than this share of the last one was expired. */
const TOLERATED_EXPIRED_SHARE = 0.25;

export class SampleCycle {
  /** Whether the last cycle ran out of time, which is what calls for fast cycles. */
  isBehind = false;
  private nextPlace = 0;

  constructor(private readonly engine: Engine) {}

  /** Visits each database once, starting after the one in which the last cycle stopped. Runs inside a unit. */
  run(hasTime: HasTime): void {
    const { databases, role } = this.engine;
    this.isBehind = false;
    if (role === "replica") return;
    for (let visited = 0; visited < databases.length && !this.isBehind; visited++) {
      const db = databases[this.nextPlace];
      this.nextPlace = (this.nextPlace + 1) % databases.length;
      while (!this.isBehind && this.sampleRound(db) > TOLERATED_EXPIRED_SHARE) this.isBehind = !hasTime();
    }
  }

  /** Returns the share of the sample that was expired. */
  private sampleRound(db: Database): number {
    const { effects, nowMs, random } = this.engine;
    const sampleSize = Math.min(KEYS_PER_ROUND, db.table.volatileCount);
    let expiredCount = 0;
    for (let i = 0; i < sampleSize; i++) {
      const entry = randomVolatileEntry(db.table, random);
      if (!isExpired(dueTimeOf(db.table, entry), nowMs)) continue;
      db.expireSome(entry, nowMs);
      effects.endUnit();
      expiredCount++;
    }
    return sampleSize === 0 ? 0 : expiredCount / sampleSize;
  }
}
