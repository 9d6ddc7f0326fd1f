/**
 * The databases, and the one way in which commands run against them. No files, sockets or timers: time is passed in.
 *
 * Work happens in units. A unit is a command, a transaction or a slice of background work; it reads the clock once,
 * and the layers above hear of it only when it has ended. Of a burst of plain SETs they hear less often: see Routine.
 */

import type { ByteString } from "../base/bytes.js";
import { CommandError, NoSuchDatabaseError } from "../base/errors.js";
import { type Random, randomBelow, secureRandomBytes, seededRandom } from "../base/random.js";
import { type Reply, StatusReply } from "../resp/reply.js";
import type { Args, CommandTable, DeclaredCommand } from "./command-table.js";
import { Database, type EventClass, type RemovalReason } from "./database.js";
import { EffectLog } from "./effect-log.js";
import { ActivePolicy } from "./eviction/active-policy.js";
import type { LoadShedder } from "./eviction/load-shedder.js";
import { MemoryLimit } from "./eviction/memory-limit.js";
import { FunctionLibraries } from "./function-libraries.js";
import type { Entry } from "./keyspace/entry.js";
import { HASH_SECRET_WORDS, KeyHash } from "./keyspace/key-hash.js";
import { KeyProbe } from "./keyspace/key-probe.js";
import { Table, type TableContext } from "./keyspace/table.js";
import { Blocks } from "./memory/blocks.js";
import { allocate, asAllocationError, ensureHeadroom } from "./memory/headroom.js";
import { Memory } from "./memory/memory.js";
import { withBudget } from "./memory/reply-budget.js";
import { Observers } from "./observers.js";
import { Routine } from "./routine.js";
import type { Origin, Session } from "./session.js";
import type { SnapshotMeasure } from "./snapshot-size.js";
import { TagKeeper } from "./tags/tag-keeper.js";
import { StringCodec } from "./values/string-codec.js";

export type Role = "master" | "replica";

export const DEFAULT_SCRIPT_TIME_LIMIT_MS = 5000;
export const DEFAULT_DATABASE_COUNT = 16;
/** A database costs nothing until it is used, and then a few kilobytes, so a file that names them all stays loadable. */
export const MAX_DATABASE_COUNT = 65_536;

/** Whoever gives the engine its files and timers. */
export interface Environment {
  /** What it throws reaches whoever ran the unit. */
  afterUnit(): void;
  /** Something falls due at this time. It is called in the middle of a command, so it may only take notes. */
  noteDeadline(dueMs: number): void;
  /** What clients' writes are to throw before they change anything, or undefined while they are welcome. */
  writeRefusal(): Error | undefined;
  /** How many bytes of SETs may follow in this millisecond with no call of `afterUnit`. See Routine. */
  routineBytes(): number;
}

const NO_ENVIRONMENT: Environment = {
  afterUnit() {},
  noteDeadline() {},
  writeRefusal: () => undefined,
  routineBytes: () => 64 * 1024,
};

/** Counters that only ever grow. Whoever offers a reset keeps a baseline. */
export class Stats {
  commands = 0;
  /** Changes made by commands. */
  changes = 0;
  keyspaceHits = 0;
  keyspaceMisses = 0;
  expiredKeys = 0;
  expiredFields = 0;
  evictedKeys = 0;

  /** Everything that makes a snapshot out of date. */
  get allChanges(): number {
    return this.changes + this.expiredKeys + this.expiredFields + this.evictedKeys;
  }
}

export interface EngineOptions {
  readonly commands: CommandTable;
  /** Returns Unix milliseconds. */
  readonly now: () => number;
  readonly role?: Role;
  readonly environment?: Environment;
  /** Redis's `databases`: 1 to MAX_DATABASE_COUNT, and 16 by default. */
  readonly databaseCount?: number;
  /** Whether a file or a log that names a higher database raises `databaseCount`, instead of being refused. */
  readonly growsDatabases?: boolean;
  /** Fixes the hash seed and every random choice, for runs that must repeat. */
  readonly seed?: number;
}

const replicaRefusal = (): Error => new CommandError("READONLY You can't write against a read only replica.");

const QUEUED = new StatusReply("QUEUED");

/** A reader of the log holds a whole command, and can hold 2 GiB. Half of that leaves room for what an effect adds. */
const MAX_WRITE_BYTES = 2 ** 30;
const FRAMING_BYTES_PER_ARG = 16;

/** For a SELECT, a MULTI and a deadline. */
const EFFECT_EXTRA_BYTES = 256;

function loggedBytesOf(args: Args): number {
  let sizeBytes = 0;
  for (let i = 0; i < args.length; i++) sizeBytes += args[i].length + FRAMING_BYTES_PER_ARG;
  return sizeBytes;
}

const readWithinBudget = (session: Session, { handler }: DeclaredCommand, args: Args): Reply =>
  withBudget(session.replyBudget, () => handler(session, args));

export class Engine implements TableContext {
  readonly commands: CommandTable;
  /** The databases that have been used, in the order of their numbers. To get one by its number, call `database`. */
  databases: readonly Database[] = [];
  databaseCount: number;
  readonly memory = new Memory();
  readonly blocks = new Blocks(this.memory);
  readonly routine = new Routine();
  readonly effects = new EffectLog(this.routine.end);
  readonly stats = new Stats();
  readonly strings = new StringCodec();
  readonly limit: MemoryLimit;
  readonly tags = new TagKeeper(this);
  /** The one key being looked for. Any lookup overwrites it. */
  readonly probe: KeyProbe;
  /** Hashes fields and members. It is not `probe`, because a lookup that expires fields must leave its key there. */
  readonly nameProbe: KeyProbe;
  readonly random: Random;
  readonly now: () => number;
  readonly functions = new FunctionLibraries(this.memory);
  /** Module metadata from a loaded file, as whole RDB records to be written back. */
  moduleAuxRecords: readonly Uint8Array[] = [];
  /** Set while a cache opens and may evict as it loads. */
  shedder: LoadShedder | undefined = undefined;
  /** On a replica, the history that its data comes from. Snapshots keep it. */
  masterReplicationId: string | undefined = undefined;
  /** The last snapshot that was written or loaded, which corrects the estimate of the next one's size. */
  lastSnapshot: SnapshotMeasure | undefined = undefined;
  readonly usage: ActivePolicy;
  role: Role;
  expiryCommand: "DEL" | "UNLINK" = "DEL";
  evictionCommand: "DEL" | "UNLINK" = "DEL";
  /** The largest share, 0 to 1, by which a client's relative TTL is shortened at random. */
  ttlJitter = 0;
  /** How long one script may run. 0 is no limit. */
  scriptTimeLimitMs = DEFAULT_SCRIPT_TIME_LIMIT_MS;
  /** The time of the current or last unit. A replay sets it back to when each command was written. */
  nowMs = 0;
  /** The last reading of the clock. Usage goes by this, so that replayed keys count as newer than their base. */
  clockMs = 0;
  /** Whether the current unit comes from a log or a master. */
  isReplaying = false;

  /** A key is about to expire or be evicted, and can still be read. */
  readonly removals = new Observers<[reason: RemovalReason, db: Database, entry: Entry]>();
  /** A key has changed, expired or been evicted. */
  readonly keyEvents = new Observers<[db: Database, key: ByteString, eventClass: EventClass, event: string]>(
    this.routine.end,
  );
  /** A read has found no such key. */
  readonly misses = new Observers<[db: Database, key: KeyProbe]>();
  /** A write command is about to run, whether or not it will change anything. */
  readonly writeCommands = new Observers<[session: Session, declared: DeclaredCommand, args: Args]>(this.routine.end);
  /** All the keys of a database changed at once. */
  readonly tableExchanges = new Observers<[db: Database]>();

  private readonly environment: Environment;
  private readonly growsDatabases: boolean;
  private readonly databasesByIndex = new Map<number, Database>();
  private unitDepth = 0;
  /** 2 for a command that EXEC runs. */
  private runDepth = 0;

  constructor(options: EngineOptions) {
    const { now, role = "master", environment = NO_ENVIRONMENT, seed } = options;
    this.databaseCount = options.databaseCount ?? DEFAULT_DATABASE_COUNT;
    this.growsDatabases = options.growsDatabases ?? false;
    this.commands = options.commands;
    this.environment = environment;
    this.now = now;
    this.role = role;
    this.random = seed === undefined ? Math.random : seededRandom(seed);
    const secret = new Int32Array(HASH_SECRET_WORDS);
    const keyHash = new KeyHash(
      seed === undefined
        ? new Int32Array(secureRandomBytes(secret.byteLength).buffer)
        : secret.map(() => randomBelow(this.random, 2 ** 32)),
    );
    this.probe = new KeyProbe(keyHash);
    this.nameProbe = new KeyProbe(keyHash);
    this.usage = new ActivePolicy(this);
    this.limit = new MemoryLimit(this, this.usage);
  }

  /** Whether there is a database of this number. Under `growsDatabases`, history that asks makes it so. */
  hasDatabase(index: number): boolean {
    const mayGrow = this.growsDatabases && this.isReplaying;
    if (!Number.isInteger(index) || index < 0) return false;
    if (mayGrow && index >= this.databaseCount && index < MAX_DATABASE_COUNT) this.databaseCount = index + 1;
    return index < this.databaseCount;
  }

  /** Made at its first use. Throws NoSuchDatabaseError. */
  database(index: number): Database {
    const known = this.databasesByIndex.get(index);
    if (known !== undefined) return known;
    if (!this.hasDatabase(index)) throw new NoSuchDatabaseError("ERR DB index is out of range");
    const db = new Database(this, index, this.newTable());
    this.databasesByIndex.set(index, db);
    this.databases = this.databases.toSpliced(this.databases.findLastIndex((each) => each.index < index) + 1, 0, db);
    return db;
  }

  /** What to tell someone whose file or master uses a database that `hasDatabase` denies. */
  adviceOnDatabases(index?: number): string {
    const isInReach = index === undefined ? !this.growsDatabases : index < MAX_DATABASE_COUNT;
    if (isInReach) return `Raise the setting \`databases\`${index === undefined ? "" : ` to ${index + 1} or more`}.`;
    return `The setting \`databases\` goes up to ${MAX_DATABASE_COUNT}. In Redis, move such keys to a lower database.`;
  }

  /** Runs one command, or queues it inside MULTI. Throws a CommandError where Redis replies with an error. */
  execute(session: Session, args: Args): Reply {
    if (session.queue !== undefined) return this.executeInMulti(session, args);
    return this.executeDeclared(session, this.commands.resolve(args), args);
  }

  executeDeclared(session: Session, declared: DeclaredCommand, args: Args): Reply {
    this.beginUnit(session.origin);
    try {
      this.admit(declared, args, session.db);
      return this.run(session, declared, args);
    } finally {
      this.endUnit();
    }
  }

  /** Throws if a client may not run the command now. It evicts nothing. */
  admit(declared: DeclaredCommand, args: Args, db: Database): void {
    if (!declared.isWrite || this.isReplaying) return;
    this.checkWritable();
    const argumentBytes = loggedBytesOf(args);
    if (argumentBytes > MAX_WRITE_BYTES)
      throw new CommandError("ERR a write may have 1 GiB of arguments. Split it up.");
    this.limit.admit(declared, args, db, argumentBytes);
  }

  checkWritable(): void {
    const refusal = this.role === "replica" ? replicaRefusal() : this.environment.writeRefusal();
    if (refusal !== undefined) throw refusal;
  }

  writeRefusal(): Error | undefined {
    return this.environment.writeRefusal();
  }

  /** Runs an admitted command inside the current unit, and logs it if it changed anything. */
  run(session: Session, declared: DeclaredCommand, args: Args): Reply {
    if (this.shedder?.skips(declared, args, session.db)) return null;
    const changesBefore = this.stats.changes;
    this.stats.commands++;
    session.hasLogged = false;
    if (declared.needsMemory) this.prepareToStore(loggedBytesOf(args));
    if (declared.isWrite && this.writeCommands.isHeard) this.writeCommands.tell(session, declared, args);
    const isBudgeted = session.replyBudget !== undefined && declared.isReadOnly;
    this.runDepth++;
    try {
      const reply = isBudgeted ? readWithinBudget(session, declared, args) : declared.handler(session, args);
      if (this.stats.changes !== changesBefore && !session.hasLogged) this.effects.record(session.db.index, args);
      return reply;
    } catch (error) {
      throw asAllocationError(error);
    } finally {
      this.runDepth--;
    }
  }

  /** Throws AllocationError, before anything has changed, if a write of this size could run out of memory half way. */
  prepareToStore(argumentBytes: number): void {
    const effectBytes = argumentBytes + EFFECT_EXTRA_BYTES;
    if (effectBytes > this.effects.roomBytes) this.makeRoomInLog(effectBytes);
    ensureHeadroom(argumentBytes);
  }

  /** Units nest, and only the outermost counts. Pair it with `endUnit` in a `finally`. */
  beginUnit(origin: Origin): void {
    this.readClock();
    this.beginUnitAtLastReading(origin);
  }

  /** For a caller that has just called `readClock`. */
  beginUnitAtLastReading(origin: Origin): void {
    if (this.unitDepth++ > 0) return;
    this.isReplaying = origin !== "client";
    this.effects.earlierBytes = this.effects.pendingBytes;
    this.routine.end();
  }

  /** For a session whose SET has just ended. */
  beginRoutine(session: Session): void {
    if (!this.limit.isRoomyFor(0) || this.unitDepth > 0 || session.origin !== "client") return;
    const { usage, routine } = this;
    if (!usage.isStamping || this.ttlJitter !== 0 || this.writeCommands.isHeard || session.db.isObserved) return;
    routine.begin(session, this.nowMs, Math.min(this.environment.routineBytes(), this.effects.roomBytes));
    routine.stamp = usage.clock.stampAt(this.nowMs);
  }

  /**
   * For a routine SET that takes a new slot. That can reach the environment, which reads the clock, and outside a unit
   * a step of the clock runs commands. Pair it with `endRoutineUnit` in a `finally`.
   */
  beginRoutineUnit(): void {
    this.unitDepth++;
  }

  endRoutineUnit(): void {
    try {
      this.memory.afterUnit();
    } finally {
      this.unitDepth--;
    }
    this.routine.stamp = this.usage.clock.stampAt(this.nowMs);
    if (this.memory.needsUpkeep || this.tags.hasWork) this.environment.afterUnit();
  }

  endUnit(): void {
    const isOutermost = this.unitDepth === 1;
    try {
      if (isOutermost && this.tags.hasWork) this.tags.linkChanged();
      if (isOutermost) this.effects.endUnit();
      if (this.usage.isWriting && this.runDepth === 0) this.limit.afterWrite();
      if (isOutermost) {
        this.shedder?.shedExcess();
        this.memory.afterUnit();
      }
    } finally {
      this.unitDepth--;
    }
    if (isOutermost) this.environment.afterUnit();
  }

  /** Brings `nowMs` up to date, for work that runs outside any unit. */
  readClock(): number {
    if (this.unitDepth === 0) this.nowMs = this.clockMs = this.now();
    return this.nowMs;
  }

  /** Lets the log take what the running command has done so far as a unit of its own. Inside a transaction it does nothing. */
  splitUnit(): void {
    if (this.unitDepth === 1 && this.runDepth === 1) this.effects.endUnit();
  }

  inUnit<Result>(origin: Origin, work: () => Result): Result {
    this.beginUnit(origin);
    try {
      return work();
    } finally {
      this.endUnit();
    }
  }

  get isInUnit(): boolean {
    return this.unitDepth > 0;
  }

  get keyCount(): number {
    return this.databases.reduce((sum, db) => sum + db.table.size, 0);
  }

  /** An empty table in no database yet. Pass it to `Database.exchangeTable`, or retire it. */
  newTable(): Table {
    return new Table(this, randomBelow(this.random, 2 ** 32) | 0);
  }

  setModuleAuxRecords(records: readonly Uint8Array[]): void {
    const bytesOf = (all: readonly Uint8Array[]): number => all.reduce((sum, record) => sum + record.length, 0);
    this.memory.usedBytes += bytesOf(records) - bytesOf(this.moduleAuxRecords);
    this.moduleAuxRecords = records;
  }

  noteDeadline(dueMs: number): void {
    this.environment.noteDeadline(dueMs);
  }

  /** Empties every database, and logs nothing. */
  clear(): void {
    for (const db of this.databases) if (db.table.size > 0) db.exchangeTable(this.newTable()).retire();
    this.functions.clear();
    this.setModuleAuxRecords([]);
  }

  /** Gives all memory back at once, leaving the databases empty. Snapshots must have been closed. */
  dispose(): void {
    this.clear();
    this.memory.dispose();
  }

  private makeRoomInLog(effectBytes: number): void {
    allocate(effectBytes, () => this.effects.reserve(effectBytes));
  }

  private executeInMulti(session: Session, args: Args): Reply {
    const queue = session.queue as NonNullable<Session["queue"]>;
    let declared: DeclaredCommand;
    try {
      declared = this.commands.resolve(args);
      const { flags } = declared.command;
      if (flags.includes("no_multi")) throw new CommandError("ERR Command not allowed inside a transaction");
      if (!flags.includes("no_queue")) {
        if (session.origin === "client") this.inUnit("client", () => this.admit(declared, args, session.db));
        queue.calls.push({ declared, args });
        return QUEUED;
      }
    } catch (error) {
      queue.hasError = true;
      throw error;
    }
    return this.executeDeclared(session, declared, args);
  }
}
