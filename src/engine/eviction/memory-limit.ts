/**
 * `maxmemory` and `maxKeys`.
 *
 * Invariant: only a write that changed something evicts. So a write has two steps. `admit` comes before it and evicts
 * nothing: it refuses what the policy could never make room for. `afterWrite` evicts for what the write really took,
 * and spares the keys that it wrote. An excess that no write caused, as when the limit is lowered, goes in background
 * slices, and meanwhile each write frees twice what it takes.
 */
import type { ByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import type { Args, Command, DeclaredCommand } from "../command-table.js";
import type { Database } from "../database.js";
import type { Engine } from "../engine.js";
import { ENTRY_HEADER_BYTES, type Entry, ValueType } from "../keyspace/entry.js";
import type { Table } from "../keyspace/table.js";
import type { HasTime } from "../memory/memory.js";
import { slotBytesFor } from "../memory/page.js";
import { type ActivePolicy, DEFAULT_TUNING } from "./active-policy.js";
import type { PolicyName } from "./policies.js";
import { type RecordedUsage, recordedBy, type Tuning, type UsageRecords } from "./policy.js";
import { Reclaimer } from "./reclaimer.js";
import { costOf, writtenKeysOf } from "./write-cost.js";

export type { RecordedUsage } from "./policy.js";

export interface LimitSettings extends Partial<Tuning> {
  /** 0, the default, is no limit. */
  readonly maxBytes?: number;
  readonly maxKeys?: number;
  readonly policy?: PolicyName;
}

const NO_LIMIT = Number.POSITIVE_INFINITY;
/** More than one SET can add beside its own bytes: a slot's rounding, index segments, and the deadline index. */
const SET_OVERHEAD_BYTES = 512 * 1024;
const ROOMY_SHARE = 15 / 16;
const REMOVALS_PER_CLOCK_READING = 16;
const LOAD_SLACK_SHARE = 1 / 8;
/** A cache this small loads whole, and so evicts with all that its policy can know. */
const MIN_LOAD_SLACK_BYTES = 8 * 1024 * 1024;

const outOfMemory = (): CommandError => new CommandError("OOM command not allowed when used memory > 'maxmemory'.");

/** What a write may leave in use. Over the limit that is less than it found, by as much as it added. */
const ceilingFor = (limit: number, before: number, added: number): number =>
  Math.max(limit, before - Math.max(added, 0));

export class MemoryLimit {
  /** False while there is no limit, and no write needs to ask. */
  isLimited = false;
  private maxBytes = NO_LIMIT;
  private maxKeys = NO_LIMIT;
  private readonly reclaimer: Reclaimer;
  /** How things stood as the running write was admitted. */
  private changesBefore = 0;
  private bytesBefore = 0;
  private keysBefore = 0;
  /** The commands of the running write. Finding their keys takes time, so it waits until eviction is near. */
  private readonly admitted: { readonly command: Command; readonly args: Args; readonly db: Database }[] = [];
  private sparedCount = 0;
  /** The last of them whose keys were spared. */
  private written: { readonly db: Database; readonly keys: readonly ByteString[] } | undefined = undefined;
  /** While no more than this would be in use after a write, that write is far from `maxmemory`. */
  private roomyBytes = NO_LIMIT;
  /** EXEC admits all its commands before it runs one, so the keys that they will add are in no table yet. */
  private readonly promisedKeys = new Set<ByteString>();
  /** Background eviction found nothing to remove when there had been this many changes. */
  private stuckAtChanges = -1;

  constructor(
    private readonly engine: Engine,
    private readonly active: ActivePolicy,
  ) {
    this.reclaimer = new Reclaimer(engine, active);
  }

  /** The most memory in use at the end of any unit. */
  get peakBytes(): number {
    return this.engine.memory.peakBytes;
  }

  /** Call it inside a unit. What is over a new limit goes in `runSlice`. */
  configure({ maxBytes = 0, maxKeys = 0, policy = "noeviction", ...tuning }: LimitSettings): void {
    this.endWrite();
    this.maxBytes = this.engine.memory.limitBytes = maxBytes || NO_LIMIT;
    this.maxKeys = maxKeys || NO_LIMIT;
    this.roomyBytes = this.maxBytes * ROOMY_SHARE - SET_OVERHEAD_BYTES;
    this.isLimited = maxBytes > 0 || maxKeys > 0;
    this.active.tuning = { ...DEFAULT_TUNING, ...tuning };
    this.active.change(policy);
    this.active.spared.clear();
    this.stuckAtChanges = -1;
  }

  /** What the current policy keeps. To read a key's usage, call `usageOf`. */
  get records(): UsageRecords {
    return this.active.records;
  }

  /** Which of the two a snapshot records for each key under the current policy, if any. */
  get recordedUsage(): keyof RecordedUsage | undefined {
    const { declaration, keyCount } = this.active;
    // The default policy is in force in every cache, and one that is far from full should not pay for its records.
    const isFarFromFull = this.engine.memory.usedBytes < this.maxBytes / 2 && keyCount < this.maxKeys / 2;
    return declaration.scope === "namespaces" && isFarFromFull ? undefined : declaration.recordedUsage;
  }

  /** A figure that the current policy does not keep is undefined. */
  usageOf(table: Table, entry: Entry): RecordedUsage {
    return recordedBy(this.active.catchUp(table, entry), table.usageOf(entry));
  }

  /** Applies what a file or RESTORE says of a key that was just inserted. */
  restoreUsage(table: Table, entry: Entry, recorded: RecordedUsage): void {
    this.active.catchUp(table, entry).restore(table, entry, recorded);
  }

  /** Throws OOM unless there is room for a client's command, or eviction can make it. Overwrites `engine.probe`. */
  admit(declared: DeclaredCommand, args: Args, db: Database, argumentBytes: number): void {
    if (!this.isLimited) return;
    const { command, needsMemory } = declared;
    // SMOVE takes no memory, so it runs under a full `maxmemory` as in Redis. But it can add a key.
    if (!needsMemory && (this.maxKeys === NO_LIMIT || !command.flags.includes("adds_key"))) return;
    this.beginWrite();
    this.admitted.push({ command, args, db });
    if (!this.isSureToFit(argumentBytes + args.length * ENTRY_HEADER_BYTES, args.length))
      this.admitNearLimit(declared, args, db);
  }

  /** Whether there is room for a command of at most this size, or eviction can surely make it. It looks at no key. */
  private isSureToFit(bytes: number, keys: number): boolean {
    const { scope } = this.active.declaration;
    if (scope === "allkeys") return keys <= this.maxKeys && 2 * slotBytesFor(bytes) <= this.maxBytes;
    if (this.maxKeys !== NO_LIMIT) return false;
    if (this.isRoomyFor(bytes)) return true;
    // Over the limit, a write must free twice what it takes, and each of its own keys may be spared.
    const neededBytes = 2 * slotBytesFor(bytes);
    const sureBytes = (this.reclaimer.evictableCount - keys) * ENTRY_HEADER_BYTES;
    return this.admitted.length === 1 && neededBytes <= Math.min(sureBytes / 2, this.maxBytes);
  }

  private admitNearLimit({ command, needsMemory }: DeclaredCommand, args: Args, db: Database): void {
    this.spareAdmitted();
    const { bytes, replacedBytes, missingKeys } = costOf(command, args, db);
    this.checkValueFits(bytes);
    if (missingKeys.size > this.maxKeys) throw outOfMemory();
    if (this.active.declaration.scope === "allkeys") return;
    for (const key of missingKeys) this.promisedKeys.add(key);
    this.checkRoom(
      needsMemory ? this.bytesFor(bytes, missingKeys.size) - replacedBytes : undefined,
      this.promisedKeys.size,
    );
  }

  /** Whether one new key of this size can neither be refused nor evict. A SET of it then need not be admitted. */
  isRoomyFor(bytes: number): boolean {
    return this.engine.memory.usedBytes + bytes < this.roomyBytes && this.active.keyCount < this.maxKeys;
  }

  /** Like `admit`, for a SET of the probed key, which a lookup gave as `entry`. */
  admitProbed({ table }: Database, entry: Entry, valueBytes: number): void {
    const { probe, isReplaying } = this.engine;
    if (isReplaying) return;
    const bytes = probe.lengthBytes + valueBytes;
    this.beginWrite();
    this.active.spared.add(probe.hash);
    this.checkValueFits(bytes);
    if (this.active.declaration.scope === "allkeys") return;
    if (entry === 0) this.checkRoom(this.bytesFor(bytes, 1), 1);
    else this.checkRoom(this.bytesFor(bytes, 0) - table.sizeBytesOf(entry), 0);
  }

  /** Throws OOM if one value of this size could never fit. For commands whose result can outgrow their arguments. */
  checkValueFits(valueBytes: number): void {
    if (slotBytesFor(valueBytes + ENTRY_HEADER_BYTES) > this.maxBytes && !this.engine.isReplaying) throw outOfMemory();
  }

  /** Runs after each command that was admitted, whatever became of it. An EXEC counts as one. */
  afterWrite(): void {
    if (this.engine.stats.changes !== this.changesBefore && this.exceeds(this.maxBytes, this.maxKeys)) {
      this.spareAdmitted();
      const bytes = ceilingFor(this.maxBytes, this.bytesBefore, this.reclaimer.countedBytes - this.bytesBefore);
      const keys = ceilingFor(this.maxKeys, this.keysBefore, this.active.keyCount - this.keysBefore);
      if (this.exceeds(bytes, keys)) this.evictAfterWrite(bytes, keys);
    }
    this.endWrite();
  }

  /** Whether `runSlice` has work. */
  get needsUpkeep(): boolean {
    // Every unit asks, so the usual answer takes no further call.
    const { active } = this;
    return (
      active.isChanging ||
      ((this.engine.memory.usedBytes > this.maxBytes || active.keyCount > this.maxKeys) && this.needsEviction)
    );
  }

  /** Background eviction, and the rest of a change of policy. Runs inside a unit. */
  runSlice(hasTime: HasTime): void {
    while (this.active.continueChange()) if (!hasTime()) return;
    if (this.needsEviction && !this.trim(this.maxBytes, this.maxKeys, hasTime)) {
      this.stuckAtChanges = this.engine.stats.changes;
    }
  }

  get isExceeded(): boolean {
    return this.isLimited && this.exceeds(this.maxBytes, this.maxKeys);
  }

  /** By enough for a load to evict before it has seen every key. A history under this same limit never is. */
  get isFarExceeded(): boolean {
    const { maxBytes, maxKeys, reclaimer } = this;
    const bytes = maxBytes + Math.max(maxBytes * LOAD_SLACK_SHARE, MIN_LOAD_SLACK_BYTES);
    return reclaimer.countedBytes > MIN_LOAD_SLACK_BYTES && this.exceeds(bytes, maxKeys * (1 + LOAD_SLACK_SHARE));
  }

  /** One step that expires nothing, since a later command of the log may extend a deadline. */
  evictForLoad(): boolean {
    return this.engine.memory.releaseSome() || this.reclaimer.evictOne();
  }

  private get needsEviction(): boolean {
    if (!this.isExceeded) return false;
    return this.engine.role === "master" && this.engine.stats.changes !== this.stuckAtChanges;
  }

  private beginWrite(): void {
    const { active } = this;
    if (active.isWriting) return;
    active.isWriting = true;
    active.spared.clear();
    this.written = undefined;
    this.changesBefore = this.engine.stats.changes;
    this.bytesBefore = this.reclaimer.countedBytes;
    this.keysBefore = active.keyCount;
  }

  private endWrite(): void {
    this.active.endWrite();
    while (this.admitted.length > 0) this.admitted.pop();
    this.sparedCount = 0;
    if (this.promisedKeys.size > 0) this.promisedKeys.clear();
  }

  /** Overwrites `engine.probe`, if any command was admitted. */
  private spareAdmitted(): void {
    while (this.sparedCount < this.admitted.length) {
      const { command, args, db } = this.admitted[this.sparedCount++];
      this.written = { db, keys: writtenKeysOf(command, args) };
      for (const key of this.written.keys) this.active.spared.add(this.engine.probe.load(key).hash);
    }
  }

  private bytesFor(bytes: number, newKeys: number): number {
    const headerBytes = ENTRY_HEADER_BYTES * Math.max(newKeys, 1);
    return slotBytesFor(bytes + headerBytes) + newKeys * this.active.records.bytesPerKey;
  }

  private exceeds(bytes: number, keys: number): boolean {
    return this.reclaimer.countedBytes > bytes || this.active.keyCount > keys;
  }

  /** For a policy that cannot evict every key. `addedBytes` is undefined for a write that `maxmemory` never refuses. */
  private checkRoom(addedBytes: number | undefined, newKeys: number): void {
    const { reclaimer, active } = this;
    const { countedBytes } = reclaimer;
    // Over the limit, even a write that adds nothing must free something or be refused, as in Redis.
    const neededBytes = Math.max(addedBytes ?? 0, countedBytes > this.maxBytes ? 1 : 0);
    const bytes =
      addedBytes === undefined ? NO_LIMIT : ceilingFor(this.maxBytes, countedBytes, neededBytes) - neededBytes;
    const keys = ceilingFor(this.maxKeys, active.keyCount, newKeys) - newKeys;
    while (this.exceeds(bytes, keys)) {
      if (reclaimer.freeSomethingDead()) continue;
      // With no key left, a value within the limit has only what the index keeps in its way.
      if (active.keyCount === 0 && keys >= 0) return;
      if (reclaimer.canEvict(reclaimer.countedBytes - bytes, active.keyCount - keys)) return;
      throw outOfMemory();
    }
  }

  private evictAfterWrite(bytes: number, keys: number): void {
    // Measuring a large collection takes time, so the usual overshoot of a block or two does not call for it.
    if (this.reclaimer.countedBytes - bytes > this.maxBytes / 1024) this.evictOversizedResult();
    const { active, written, engine } = this;
    if (this.trim(bytes, keys) || written === undefined) return;
    // A transaction may write more than the cache holds. Then only its last write is sure to stay.
    active.endWrite();
    active.spared.clear();
    for (const key of written.keys) active.spared.add(engine.probe.load(key).hash);
    this.trim(bytes, keys);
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

  /** Returns false if it found nothing more to free. */
  private trim(bytes: number, keys: number, hasTime?: HasTime): boolean {
    const { reclaimer } = this;
    for (let removals = 1; this.exceeds(bytes, keys); removals++) {
      if (!reclaimer.freeSomethingDead() && !reclaimer.evictOne()) return false;
      if (removals % REMOVALS_PER_CLOCK_READING === 0 && hasTime?.() === false) break;
    }
    return true;
  }
}
