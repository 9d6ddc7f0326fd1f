/**
 * `maxmemory` and `maxKeys`.
 *
 * Room is made before a write, for what its arguments say it needs, so the key just written is never the one to go.
 * What a write took beyond that is made good as its unit ends. An excess that no write caused, as when the limit is
 * lowered, goes in background slices, and meanwhile each write frees twice what it takes.
 */
import type { ByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import type { Args, DeclaredCommand } from "../command-table.js";
import type { Database } from "../database.js";
import type { Engine } from "../engine.js";
import { ENTRY_HEADER_BYTES, type Entry, ValueType } from "../keyspace/entry.js";
import type { Table } from "../keyspace/table.js";
import type { HasTime } from "../memory/memory.js";
import { slotBytesFor } from "../memory/page.js";
import { ActivePolicy, DEFAULT_TUNING } from "./active-policy.js";
import type { PolicyName } from "./policies.js";
import type { RecordedUsage, Tuning, UsageRecords } from "./policy.js";
import { Reclaimer } from "./reclaimer.js";
import { costOf } from "./write-cost.js";

export type { RecordedUsage } from "./policy.js";

export interface LimitSettings extends Partial<Tuning> {
  /** 0, the default, is no limit. */
  readonly maxBytes?: number;
  readonly maxKeys?: number;
  readonly policy?: PolicyName;
}

const NO_LIMIT = Number.POSITIVE_INFINITY;
const REMOVALS_PER_CLOCK_READING = 16;

const outOfMemory = (): CommandError => new CommandError("OOM command not allowed when used memory > 'maxmemory'.");

export class MemoryLimit {
  /** False while there is no limit, and no write needs to ask. */
  isLimited = false;
  /** The most memory in use at the end of any unit. */
  peakBytes = 0;
  private maxBytes = NO_LIMIT;
  private maxKeys = NO_LIMIT;
  private readonly active: ActivePolicy;
  private readonly reclaimer: Reclaimer;
  /** Whether the current unit has admitted a write, and what it may then leave in use. */
  private hasWritten = false;
  private ceilingBytes = 0;
  private ceilingKeys = 0;
  /** What the last write was to: a command's keys, or else the key with this hash. */
  private written: { readonly db: Database; readonly keys: readonly ByteString[] } | undefined = undefined;
  private writtenHash = 0;
  /** EXEC admits all its commands before it runs one, so the keys that they will add are in no table yet. */
  private readonly promisedKeys = new Set<ByteString>();
  private promisedAtCommand = 0;
  /** Background eviction found nothing to remove when there had been this many changes. */
  private stuckAtChanges = -1;

  constructor(private readonly engine: Engine) {
    this.active = new ActivePolicy(engine);
    this.reclaimer = new Reclaimer(engine, this.active);
    engine.usage = this.active;
  }

  /** Call it inside a unit. What is over a new limit goes in `runSlice`. */
  configure({ maxBytes = 0, maxKeys = 0, policy = "noeviction", ...tuning }: LimitSettings): void {
    this.maxBytes = maxBytes || NO_LIMIT;
    this.maxKeys = maxKeys || NO_LIMIT;
    this.isLimited = maxBytes > 0 || maxKeys > 0;
    this.active.tuning = { ...DEFAULT_TUNING, ...tuning };
    this.active.change(policy);
    this.hasWritten = false;
    this.written = undefined;
    this.writtenHash = 0;
    this.stuckAtChanges = -1;
  }

  /** Reads usage words under the current policy. */
  get records(): UsageRecords {
    return this.active.records;
  }

  /** Which of the two a snapshot records for each key under the current policy, if any. */
  get recordedUsage(): keyof RecordedUsage | undefined {
    return this.active.declaration.recordedUsage;
  }

  /** Makes room for a client's command, or throws OOM. Overwrites `engine.probe`. */
  admit({ command }: DeclaredCommand, args: Args, db: Database): void {
    if (!this.isLimited) return;
    for (;;) {
      const { bytes, replacedBytes, missingKeys, keys } = costOf(command, args, db);
      const newKeys = this.promise(missingKeys);
      this.checkValueFits(bytes);
      if (newKeys > this.maxKeys) throw outOfMemory();
      const hasRemoved = this.makeRoom(this.bytesFor(bytes, missingKeys.size) - replacedBytes, newKeys);
      this.written = { db, keys };
      // What was removed may have been one of the command's own keys, which changes its cost.
      if (!hasRemoved || missingKeys.size === keys.length) return;
    }
  }

  /** Makes room for a SET of the probed key, which a lookup gave as `entry`, or throws OOM. Returns its entry now, or 0. */
  admitProbed({ table }: Database, entry: Entry, valueBytes: number): Entry {
    const { probe } = this.engine;
    const bytes = probe.lengthBytes + valueBytes;
    if (entry !== 0 && (!this.admitBytes(bytes, false, table.sizeBytesOf(entry)) || table.find(probe) !== 0))
      return entry;
    this.admitBytes(bytes, true);
    return 0;
  }

  /** Throws OOM if one value of this size could never fit. For commands whose result can outgrow their arguments. */
  checkValueFits(valueBytes: number): void {
    if (slotBytesFor(valueBytes + ENTRY_HEADER_BYTES) > this.maxBytes && !this.engine.isReplaying) throw outOfMemory();
  }

  /** Runs as each outermost unit ends, after its effects are closed. */
  afterUnit(): void {
    if (this.hasWritten) this.afterWrites();
    if (this.engine.memory.usedBytes > this.peakBytes) this.peakBytes = this.engine.memory.usedBytes;
  }

  /** Whether `runSlice` has work. */
  get needsUpkeep(): boolean {
    if (!this.isLimited || !this.exceeds(this.maxBytes, this.maxKeys)) return false;
    return this.engine.role === "master" && this.engine.stats.changes !== this.stuckAtChanges;
  }

  /** Background eviction, inside a unit. */
  runSlice(hasTime: HasTime): void {
    if (this.needsUpkeep) this.trim(this.maxBytes, this.maxKeys, hasTime);
  }

  /** For a snapshot that begins now: turns a usage word into the figure that `recordedUsage` names. */
  usageReader(): (usage: number) => number {
    const { active, recordedUsage } = this;
    // The policy may change under the snapshot, to one that does not keep the figure.
    if (recordedUsage === "frequency") return (usage) => active.records.frequencyOf(usage) ?? 0;
    return (usage) => Math.floor(active.records.idleSecondsOf(usage) ?? 0);
  }

  /** Applies what a file or RESTORE says of a key that was just inserted. */
  restoreUsage(table: Table, entry: Entry, recorded: RecordedUsage): void {
    this.active.records.restore(table, entry, recorded);
  }

  /**
   * Makes room for `bytes` of key and value, or throws OOM. The key is in `engine.probe`, and stays there.
   * Returns whether keys were removed, after which an entry that the caller holds may be gone.
   */
  private admitBytes(bytes: number, mayAddKey: boolean, replacedBytes = 0): boolean {
    if (!this.isLimited || this.engine.isReplaying) return false;
    this.checkValueFits(bytes);
    const newKeys = mayAddKey ? 1 : 0;
    const hasRemoved = this.makeRoom(this.bytesFor(bytes, newKeys) - replacedBytes, newKeys);
    this.written = undefined;
    this.writtenHash = this.engine.probe.hash;
    return hasRemoved;
  }

  private bytesFor(bytes: number, newKeys: number): number {
    const headerBytes = ENTRY_HEADER_BYTES * Math.max(newKeys, 1);
    return slotBytesFor(bytes + headerBytes) + newKeys * this.active.records.bytesPerKey;
  }

  /** How many keys must fit. A policy that can evict any key need not look ahead, since it can make room afterwards. */
  private promise(missingKeys: ReadonlySet<ByteString>): number {
    if (this.maxKeys === NO_LIMIT || this.active.declaration.scope === "allkeys") return missingKeys.size;
    const { promisedKeys, engine } = this;
    if (this.promisedAtCommand !== engine.stats.commands || !this.hasWritten) promisedKeys.clear();
    this.promisedAtCommand = engine.stats.commands;
    for (const key of missingKeys) promisedKeys.add(key);
    return promisedKeys.size;
  }

  private exceeds(bytes: number, keys: number): boolean {
    return this.reclaimer.countedBytes > bytes || this.active.keyCount > keys;
  }

  private makeRoom(addedBytes: number, newKeys: number): boolean {
    const { countedBytes } = this.reclaimer;
    // Over the limit, even a write that adds nothing must free something or be refused, as in Redis.
    const neededBytes = Math.max(addedBytes, countedBytes > this.maxBytes ? 1 : 0);
    const ceilingBytes = Math.max(this.maxBytes, countedBytes - neededBytes);
    const ceilingKeys = Math.max(this.maxKeys, this.active.keyCount - newKeys);
    let hasRemoved = false;
    while (this.exceeds(ceilingBytes - neededBytes, ceilingKeys - newKeys)) {
      if (this.reclaimer.freeSomething()) hasRemoved = true;
      // The value is within the limit, and only what the index keeps is in its way. The cache was not emptied for nothing.
      else if (this.active.keyCount === 0) break;
      else throw outOfMemory();
    }
    this.ceilingBytes = this.hasWritten ? Math.min(this.ceilingBytes, ceilingBytes) : ceilingBytes;
    this.ceilingKeys = this.hasWritten ? Math.min(this.ceilingKeys, ceilingKeys) : ceilingKeys;
    this.hasWritten = true;
    return hasRemoved;
  }

  private afterWrites(): void {
    this.hasWritten = false;
    if (this.promisedKeys.size > 0) this.promisedKeys.clear();
    if (!this.exceeds(this.ceilingBytes, this.ceilingKeys)) return;
    // Measuring a large collection takes time, so the usual overshoot of a block or two does not call for it.
    if (this.reclaimer.countedBytes - this.ceilingBytes > this.maxBytes / 1024) this.evictOversizedResult();
    this.trim(this.ceilingBytes, this.ceilingKeys);
  }

  /** A collection larger than the whole limit, as SUNIONSTORE can make, must not take every other key with it. */
  private evictOversizedResult(): void {
    if (this.written === undefined || this.active.declaration.scope !== "allkeys") return;
    const { table } = this.written.db;
    for (const key of this.written.keys) {
      const entry = table.find(this.engine.probe.load(key));
      if (entry === 0 || table.typeOf(entry) === ValueType.string) continue;
      if (table.sizeBytesOf(entry) > this.maxBytes) this.reclaimer.evict(table, entry);
    }
  }

  private trim(bytes: number, keys: number, hasTime?: HasTime): void {
    const spared = new Set(this.written?.keys.map((key) => this.engine.probe.load(key).hash) ?? [this.writtenHash]);
    for (let removals = 1; this.exceeds(bytes, keys); removals++) {
      if (!this.reclaimer.freeSomething(spared)) {
        this.stuckAtChanges = this.engine.stats.changes;
        return;
      }
      if (removals % REMOVALS_PER_CLOCK_READING === 0 && hasTime?.() === false) return;
    }
  }
}
