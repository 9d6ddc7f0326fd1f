/** Which commands `log` shows. */
import type { AofReader } from "../../aof/reader.js";
import { undoRenames } from "../../aof/replay-policy.js";
import type { ByteString } from "../../base/bytes.js";
import {
  type Args,
  type CommandTable,
  keyPositionsOf,
  keyword,
  UnknownCommandError,
} from "../../engine/command-table.js";
import { knownCommands } from "../input/known-commands.js";
import type { InputOptions } from "../input/source.js";

export interface CommandChoice extends InputOptions {
  readonly key?: readonly ByteString[];
  readonly db?: readonly number[];
  /** In capitals, and with a space before any subcommand. */
  readonly command?: readonly string[];
  readonly since?: number;
  readonly until?: number;
}

/** They name no key, and are the likeliest reason why one is gone. */
const WHOLESALE = ["FLUSHALL", "FLUSHDB", "SWAPDB"];

/** The databases that a command acts on. Undefined for all. */
function databasesOf(name: string, args: Args, selected: number): number[] | undefined {
  if (name === "FLUSHALL") return undefined;
  if (name === "SWAPDB") return [Number(args[1]), Number(args[2])];
  if (name === "MOVE") return [selected, Number(args[2])];
  const dbAt = name === "COPY" ? args.findIndex((arg, at) => at > 2 && keyword(arg) === "DB") : -1;
  return dbAt < 0 ? [selected] : [selected, Number(args[dbAt + 1])];
}

/** Takes a subcommand as people type it, and as Redis prints it: "xgroup create" or "xgroup|create". */
export const parseCommandName = (text: string): string => text.toUpperCase().replace(/[\s|]+/, " ");

export class CommandFilter {
  /** Built at first use, since that takes longer than listing a short log. */
  private builtTable: CommandTable | undefined = undefined;

  private readonly withRealName: (args: Args) => Args;

  constructor(private readonly choice: CommandChoice) {
    this.withRealName = undoRenames(choice.renameCommand);
  }

  private get table(): CommandTable {
    this.builtTable ??= knownCommands();
    return this.builtTable;
  }

  /** The chosen commands that we have never heard of. A module's may be in the log all the same. */
  unknownNames(): string[] {
    return (this.choice.command ?? []).filter((name) => {
      try {
        this.table.resolve(name.split(" "));
        return false;
      } catch (error) {
        return error instanceof UnknownCommandError;
      }
    });
  }

  /** The current command's arguments, if it is chosen. */
  pick({ resp, db: selected, timeMs }: AofReader): Args | undefined {
    const { key, db, command, since, until } = this.choice;
    // A stamp stands for the whole of its second.
    if (since !== undefined && (timeMs === undefined || timeMs + 1000 <= since)) return undefined;
    if (until !== undefined && (timeMs ?? 0) > until) return undefined;
    const name = keyword(this.withRealName([resp.arg(0)])[0]);
    const isChosen = (chosen: string): boolean =>
      chosen === name ||
      (chosen[name.length] === " " && resp.argCount > 1 && chosen === `${name} ${keyword(resp.arg(1))}`);
    if (command?.some(isChosen) === false) return undefined;
    const args = resp.args();
    if (db !== undefined && databasesOf(name, args, selected)?.some((each) => db.includes(each)) === false)
      return undefined;
    return key === undefined || WHOLESALE.includes(name) || this.namesAny(this.withRealName(args), key)
      ? args
      : undefined;
  }

  private namesAny(args: Args, keys: readonly ByteString[]): boolean {
    if (!keys.some((key) => args.includes(key, 1))) return false;
    try {
      const { command, group } = this.table.resolve(args);
      return group === "scripting" || keyPositionsOf(command, args).some((at) => keys.includes(args[at]));
    } catch {
      return true; // Of a command that we do not know, any argument may be a key.
    }
  }
}
