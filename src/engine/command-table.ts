/** A command is declared once. Dispatch, validation, COMMAND and the reference in docs/ all read the declaration. */
import type { ByteString } from "../base/bytes.js";
import { type CommandError, NotUnderstoodError } from "../base/errors.js";
import type { Reply } from "../resp/reply.js";
import type { Session } from "./session.js";

/** `args[0]` is the command's name, as the caller spelt it. */
export type Args = readonly ByteString[];

/**
 * Checks everything before it changes anything, throws a CommandError to refuse, and calls `db.changed` for each key it
 * changed. The command is then logged as sent, unless the handler called `session.logAs`.
 */
export type Handler = (session: Session, args: Args) => Reply;

export type CommandFlag =
  | "write" // Refused on a replica, and while the log cannot be written.
  | "readonly"
  | "denyoom" // May need memory.
  | "blocking"
  | "admin"
  | "pubsub"
  | "may_replicate" // No write, and yet it can write or reach replicas.
  | "runs_script"
  | "noscript" // Refused in a script, as every "admin" command is too.
  | "unordered" // Its reply is an array in no particular order.
  | "while_subscribed" // Allowed on a RESP2 connection that has subscribed.
  | "hidden" // For ebbdb's own use, and in no list of commands.
  | "not_served" // The server does not know of it.
  | "every_key" // It names no keys, and changes them all.
  | "unnamed_keys" // It may read keys that its arguments do not name, as through a pattern.
  | "other_database" // It may change a database that is not the selected one.
  | "overwrites" // It replaces whatever its keys held.
  | "blind" // What it leaves depends on no key's earlier value.
  | "adds_key" // It needs no memory, and yet may add a key.
  | "fills_first_key" // Of several keys it may create only the first. Without this or the next, that is the last.
  | "fills_each_key"
  | "reads_by_pattern" // It reads keys that its arguments do not name.
  | "no_multi" // Refused inside MULTI.
  | "no_queue" // Runs at once inside MULTI.
  | "no_auth"; // Runs before AUTH.

export type CommandGroup =
  | "string"
  | "bitmap"
  | "hyperloglog"
  | "list"
  | "hash"
  | "set"
  | "sorted-set"
  | "geo"
  | "stream"
  | "array"
  | "module"
  | "generic"
  | "transactions"
  | "scripting"
  | "pubsub"
  | "connection"
  | "server";

/** Positions in `args`. A negative `last` counts from the end. */
export interface KeyRange {
  readonly first: number;
  readonly last: number;
  readonly step: number;
}

export const ONE_KEY: KeyRange = { first: 1, last: 1, step: 1 };
export const TWO_KEYS: KeyRange = { first: 1, last: 2, step: 1 };
export const ALL_KEYS: KeyRange = { first: 1, last: -1, step: 1 };

export interface Command {
  /** In capitals. A subcommand is named with its parent: "OBJECT ENCODING". */
  readonly name: string;
  /** Counts the name; negative means "at least". */
  readonly arity: number;
  readonly flags: readonly CommandFlag[];
  /** A function gives the positions where they depend on the arguments. */
  readonly keys?: KeyRange | ((args: Args) => number[]);
  /** One line for the reference. */
  readonly summary: string;
  readonly handler: Handler;
}

/** A command with the flags that dispatch tests on every call laid out as fields. */
export class DeclaredCommand {
  readonly handler: Handler;
  readonly isWrite: boolean;
  readonly isReadOnly: boolean;
  readonly needsMemory: boolean;

  constructor(
    readonly command: Command,
    readonly group: CommandGroup,
  ) {
    this.handler = command.handler;
    this.isWrite = command.flags.includes("write");
    this.isReadOnly = !this.isWrite && command.flags.includes("readonly");
    this.needsMemory = command.flags.includes("denyoom");
  }
}

/** It is the name that we do not know, not the arguments. */
export class UnknownCommandError extends NotUnderstoodError {}

/** A script in a log ran where it was logged, and cannot here. So a replay must not pass over it as over one that failed. */
export class UnfinishedScriptError extends NotUnderstoodError {}

/** Error texts are single protocol lines, whatever the caller sent. */
const excerpt = (arg: ByteString, maxBytes = 128): string =>
  arg
    .slice(0, maxBytes)
    .replace(/\0.*/s, "")
    .replace(/[\r\n]/g, " ");

export const wrongArity = (name: string): CommandError =>
  new NotUnderstoodError(`ERR wrong number of arguments for '${name.toLowerCase().replace(" ", "|")}' command`);

export function unknownCommand(args: Args): CommandError {
  let shown = "";
  for (let i = 1; i < args.length && shown.length < 128; i++) shown += `'${excerpt(args[i], 128 - shown.length)}' `;
  return new UnknownCommandError(`ERR unknown command '${excerpt(args[0] ?? "")}', with args beginning with: ${shown}`);
}

/** A name in capitals, for the bytes that Redis folds. `toUpperCase` alone would turn "\xdf" into "SS". */
export function keyword(arg: ByteString): string {
  let highest = 0;
  for (let i = arg.length > 32 ? -1 : arg.length - 1; i >= 0; i--) highest = Math.max(highest, arg.charCodeAt(i));
  if (highest < 0x61) return arg; // Most come in capitals, and converting is slow.
  return highest < 0x80 ? arg.toUpperCase() : arg.replace(/[a-z]+/g, (letters) => letters.toUpperCase());
}

interface DeferredFamily {
  readonly hint: RegExp;
  readonly declare: (table: CommandTable) => void;
}

export class CommandTable {
  /** Holds each name in capitals and in lower case, the two spellings that need no conversion. */
  private byName = new Map<string, DeclaredCommand | Map<string, DeclaredCommand>>();
  private declared = new Map<string, DeclaredCommand>();
  private deferred: readonly DeferredFamily[] = [];

  /** Layers above the engine add their commands here too. */
  add(group: CommandGroup, commands: readonly Command[]): this {
    for (const command of commands) {
      if (this.declared.has(command.name)) throw new Error(`ebbdb bug: ${command.name} is declared twice`);
      const declared = new DeclaredCommand(command, group);
      this.declared.set(command.name, declared);
      const [name, subcommand] = command.name.split(" ");
      const siblings = this.byName.get(name);
      const target =
        subcommand === undefined
          ? declared
          : new Map(siblings instanceof Map ? siblings : []).set(subcommand, declared); // Copies share the old one.
      this.byName.set(name, target).set(name.toLowerCase(), target);
    }
    return this;
  }

  /**
   * Puts `declare` off until a name is not found, so that its code need not be loaded. The families whose `hint`
   * matches that name are tried first. The hint only saves time: every family is tried before a name is refused.
   */
  addLater(hint: RegExp, declare: (table: CommandTable) => void): this {
    this.deferred = [...this.deferred, { hint, declare }];
    return this;
  }

  /** Much quicker than declaring the same commands again. */
  copy(): CommandTable {
    const table = new CommandTable();
    table.declared = new Map(this.declared);
    table.byName = new Map(this.byName);
    table.deferred = this.deferred;
    return table;
  }

  all(): DeclaredCommand[] {
    while (this.declareNext(""));
    return [...this.declared.values()].filter(({ command }) => !command.flags.includes("hidden"));
  }

  /** The command that `args` calls, with the right number of arguments, or Redis's error. */
  resolve(args: Args): DeclaredCommand {
    let found = this.byName.get(args[0]) ?? this.search(keyword(args[0] ?? ""));
    if (found === undefined) throw unknownCommand(args);
    if (found instanceof Map) {
      if (args.length < 2) throw wrongArity(args[0]);
      found = found.get(keyword(args[1])) ?? this.searchSubcommand(keyword(args[0]), keyword(args[1]));
      if (found === undefined) {
        throw new UnknownCommandError(`ERR unknown subcommand '${excerpt(args[1])}'. Try ${keyword(args[0])} HELP.`);
      }
    }
    const { arity, name } = found.command;
    if (arity > 0 ? args.length !== arity : args.length < -arity) throw wrongArity(name);
    return found;
  }

  private search(name: string): DeclaredCommand | Map<string, DeclaredCommand> | undefined {
    while (!this.byName.has(name) && this.declareNext(name));
    return this.byName.get(name);
  }

  /** Several families may add to one command. */
  private searchSubcommand(parent: string, subcommand: string): DeclaredCommand | undefined {
    const name = `${parent} ${subcommand}`;
    while (!this.declared.has(name) && this.declareNext(parent));
    return this.declared.get(name);
  }

  /** False once every family is declared. */
  private declareNext(name: string): boolean {
    const family = this.deferred.find(({ hint }) => hint.test(name)) ?? this.deferred.at(0);
    if (family === undefined) return false;
    this.deferred = this.deferred.filter((each) => each !== family);
    family.declare(this);
    return true;
  }
}

export function keyPositionsOf({ keys }: Command, args: Args): number[] {
  if (keys === undefined) return [];
  if (typeof keys === "function") return keys(args);
  const positions: number[] = [];
  const last = keys.last < 0 ? args.length + keys.last : keys.last;
  for (let at = keys.first; at <= last; at += keys.step) positions.push(at);
  return positions;
}
