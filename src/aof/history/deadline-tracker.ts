/**
 * Follows a log to know each key's deadline at each command.
 *
 * A deadline moves with RENAME, and goes with SET or with a list's last item, so the commands run on an engine of our
 * own. A key whose contents cannot end it is held as a stand-in, a string of one byte: that goes for strings, streams
 * and the keys of commands that we do not know.
 */
import type { ByteString } from "../../base/bytes.js";
import { formatDouble } from "../../base/double.js";
import { CommandError } from "../../base/errors.js";
import { createCommandTable } from "../../commands/table.js";
import {
  type Args,
  type CommandGroup,
  type CommandTable,
  type DeclaredCommand,
  keyPositionsOf,
  keyword,
} from "../../engine/command-table.js";
import { Engine } from "../../engine/engine.js";
import { dueTimeOf } from "../../engine/keyspace/due-entries.js";
import { Session } from "../../engine/session.js";
import type { Span } from "../../rdb/codec/span.js";
import type { RdbVisitor, VisitedKey } from "../../rdb/codec/visitor.js";
import { addRdbCommands } from "../../rdb/commands.js";

/** A number, so that INCR works on it. */
const STAND_IN = "0";
const NEVER = Number.POSITIVE_INFINITY;
const ADDERS: Readonly<Record<string, string>> = { list: "RPUSH", set: "SADD", hash: "HSET", zset: "ZADD" };
const GROUPS_OF_STAND_INS: readonly CommandGroup[] = ["stream", "module", "scripting", "bitmap", "hyperloglog"];

/** Every command that we can replay. */
export function knownCommands(): CommandTable {
  const table = createCommandTable();
  addRdbCommands(table);
  return table;
}

/** A command of a log, with its real name, and what it acts on. */
export class LoggedCommand {
  readonly name: string;
  /** Undefined for one that we do not know. */
  readonly declared: DeclaredCommand | undefined;

  constructor(
    table: CommandTable,
    readonly db: number,
    readonly args: Args,
  ) {
    this.name = keyword(args[0]);
    try {
      this.declared = table.resolve(args);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
    }
  }

  /** Of a command whose keys we cannot tell, any argument may be one. */
  get keys(): ByteString[] {
    const { declared, args } = this;
    if (declared === undefined || this.isOpaque) return args.slice(1);
    try {
      return keyPositionsOf(declared.command, args).map((at) => args[at]);
    } catch {
      return args.slice(1);
    }
  }

  /** Whether it changes whole databases, and names no key. */
  get isWholesale(): boolean {
    const { declared } = this;
    return declared?.isWrite === true && declared.group === "generic" && declared.command.keys === undefined;
  }

  /** Undefined for all. */
  get databases(): number[] | undefined {
    const { name, args, db } = this;
    if (name === "FLUSHALL") return undefined;
    if (name === "SWAPDB") return [Number(args[1]), Number(args[2])];
    if (name === "MOVE") return [db, Number(args[2])];
    const dbAt = name === "COPY" ? args.findIndex((arg, at) => at > 2 && keyword(arg) === "DB") : -1;
    return dbAt < 0 ? [db] : [db, Number(args[dbAt + 1])];
  }

  /** Whether a server could have logged it for a key's expiry: it does that for one key, and in capitals. */
  get looksLikeExpiry(): boolean {
    const { args } = this;
    return args.length === 2 && (args[0] === "DEL" || args[0] === "UNLINK");
  }

  private get isOpaque(): boolean {
    const { group, command } = this.declared as DeclaredCommand;
    return command.keys === undefined && (group === "module" || group === "scripting");
  }
}

export interface TrackerOptions {
  /** Past this, only keys with deadlines are kept, as stand-ins. Such a collection keeps its deadline when emptied. */
  readonly budgetBytes?: number;
  /** Of the keys that it turns down, no contents are kept. */
  readonly matters?: (key: ByteString) => boolean;
}

interface BaseKey {
  readonly db: number;
  readonly name: ByteString;
  /** The command that adds an item. */
  readonly adder: string;
}

export class DeadlineTracker implements RdbVisitor {
  private readonly engine = new Engine({
    commands: knownCommands(),
    now: () => this.nowMs,
    role: "replica",
    growsDatabases: true,
  });
  private readonly session = new Session(this.engine, "log");
  private nowMs = Date.now();
  /** Whether a key may exist that we do not hold. */
  private hasGaps = false;
  /** The key of the base that is being read, while we keep its items. */
  private baseKey: BaseKey | undefined = undefined;

  constructor(private readonly options: TrackerOptions = {}) {}

  has(db: number, key: ByteString): boolean {
    return this.look(db, key, () => 0) === 0;
  }

  /** Infinity for a key that has none, or is not there. */
  deadlineOf(db: number, key: ByteString): number {
    return this.look(db, key, (table, entry) => table.deadlineOf(entry));
  }

  /** When the key or one of its fields is next due. */
  dueTimeOf(db: number, key: ByteString): number {
    return this.look(db, key, dueTimeOf);
  }

  fieldsOf(db: number, key: ByteString): ByteString[] {
    return (this.run(db, ["HKEYS", key]) as ByteString[] | undefined) ?? [];
  }

  fieldDeadlineOf(db: number, key: ByteString, field: ByteString): number {
    const [deadlineMs = -1] = (this.run(db, ["HPEXPIRETIME", key, "FIELDS", "1", field]) as number[] | undefined) ?? [];
    return deadlineMs < 0 ? NEVER : Number(deadlineMs);
  }

  /** Takes any command but those that frame others: SELECT, MULTI and EXEC. */
  apply(command: LoggedCommand, timeMs: number | undefined): void {
    const { db, args, name, declared } = command;
    this.nowMs = timeMs ?? this.nowMs;
    if (declared === undefined) {
      if (args.length > 1 && this.holdsAllOf(args[1])) this.addStandIn(db, args[1]);
    } else if (GROUPS_OF_STAND_INS.includes(declared.group)) {
      // BITOP replaces its destination, and with it the deadline.
      if (name === "BITOP") this.run(db, ["SET", args[2], STAND_IN]);
      const [key] = command.keys;
      if (key !== undefined && !declared.isReadOnly && this.holdsAllOf(key)) this.addStandIn(db, key);
    } else if (name === "SET" && (args.length === 3 || (args.length === 5 && keyword(args[3]) === "PXAT"))) {
      if (args.length === 5 || this.holdsAllOf(args[1])) this.run(db, args.with(2, STAND_IN));
      else this.forget(db, args[1]);
    } else if (declared.isWrite) this.applyWrite(command, declared);
  }

  private applyWrite(command: LoggedCommand, { needsMemory, group }: DeclaredCommand): void {
    const { db, args, name } = command;
    // Of a key that does not matter, only a deadline that RENAME or COPY could bring to one that does is of use.
    if (group !== "generic" && this.options.matters && !command.keys.some(this.options.matters)) {
      this.hasGaps = true;
      return;
    }
    // The log holds only what had an effect, so the key that it renames or gives a deadline was there.
    if (this.hasGaps && group === "generic" && !command.isWholesale && name !== "DEL" && !name.startsWith("RESTORE")) {
      this.addStandIn(db, args[1]);
    }
    this.run(db, args);
    if (!needsMemory) return;
    for (const key of command.keys) {
      if (this.holdsAllOf(key)) continue;
      this.run(db, this.deadlineOf(db, key) === NEVER ? ["DEL", key] : ["SET", key, STAND_IN, "KEEPTTL"]);
    }
  }

  beginKey({ db, name, type }: VisitedKey): void {
    const adder = ADDERS[type];
    const key = adder === undefined ? undefined : name.toByteString();
    this.baseKey = key !== undefined && this.holdsAllOf(key) ? { db, name: key, adder } : undefined;
  }

  item(item: Span): void {
    if (this.baseKey !== undefined) this.addItem(item.toByteString());
  }

  scoredMember(member: Span, score: number): void {
    if (this.baseKey !== undefined) this.addItem(formatDouble(score), member.toByteString());
  }

  field(field: Span, _value: Span, expiresAtMs: number | undefined): void {
    const { baseKey } = this;
    if (baseKey === undefined) return;
    this.addItem(field.toByteString(), STAND_IN);
    if (expiresAtMs === undefined) return;
    this.run(baseKey.db, ["HPEXPIREAT", baseKey.name, String(expiresAtMs), "FIELDS", "1", field.toByteString()]);
  }

  endKey({ db, name, expiresAtMs }: VisitedKey): void {
    const key = name.toByteString();
    if (this.baseKey === undefined && (expiresAtMs !== undefined || this.holdsAllOf(key))) this.addStandIn(db, key);
    if (expiresAtMs !== undefined) this.run(db, ["PEXPIREAT", key, String(expiresAtMs)]);
  }

  dispose(): void {
    this.engine.dispose();
  }

  private addItem(...item: ByteString[]): void {
    const { db, name, adder } = this.baseKey as BaseKey;
    this.run(db, [adder, name, ...item]);
    if (this.isWithinBudget) return;
    this.run(db, ["DEL", name]);
    this.baseKey = undefined;
  }

  private get isWithinBudget(): boolean {
    return this.engine.memory.usedBytes < (this.options.budgetBytes ?? NEVER);
  }

  private holdsAllOf(key: ByteString): boolean {
    const holds = this.isWithinBudget && this.options.matters?.(key) !== false;
    this.hasGaps ||= !holds;
    return holds;
  }

  private forget(db: number, key: ByteString): void {
    if (this.has(db, key)) this.run(db, ["DEL", key]);
  }

  private addStandIn(db: number, key: ByteString): void {
    this.run(db, ["SET", key, STAND_IN, "NX"]);
  }

  private look(db: number, key: ByteString, read: typeof dueTimeOf): number {
    const { engine } = this;
    if (!engine.hasDatabase(db)) return NEVER;
    const { table } = engine.database(db);
    const entry = table.find(engine.probe.load(key));
    return entry === 0 ? NEVER : read(table, entry);
  }

  /** A command that fails, as one for a list does on a stand-in, leaves the deadline as it is. */
  private run(db: number, args: Args): unknown {
    const { engine, session } = this;
    try {
      if (session.db.index !== db) engine.execute(session, ["SELECT", String(db)]);
      return engine.execute(session, args);
    } catch (error) {
      if (!(error instanceof CommandError) || error.code === "OOM") throw error;
      return undefined;
    }
  }
}
