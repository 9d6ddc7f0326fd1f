/** Which commands `log` shows, and which of them are expiries. */
import { DeadlineTracker, knownCommands, LoggedCommand } from "../../aof/history/deadline-tracker.js";
import { isFraming, timeSpanOf } from "../../aof/history/revision.js";
import type { AofReader } from "../../aof/reader.js";
import { undoRenames } from "../../aof/replay-policy.js";
import type { ByteString } from "../../base/bytes.js";
import { type Args, keyword, UnknownCommandError } from "../../engine/command-table.js";
import { isExpired } from "../../engine/keyspace/entry.js";
import { matchesGlob } from "../../resp/glob.js";
import type { InputOptions } from "../input/source.js";

export interface CommandChoice extends InputOptions {
  readonly key?: readonly ByteString[];
  readonly match?: readonly ByteString[];
  readonly exclude?: readonly ByteString[];
  readonly db?: readonly number[];
  /** In capitals, and with a space before any subcommand. */
  readonly command?: readonly string[];
  readonly since?: number;
  readonly until?: number;
}

export interface PickedCommand {
  readonly args: Args;
  /** For a DEL that came after its key's deadline, or within the same second. */
  readonly expiry?: { readonly deadlineMs: number; readonly isSure: boolean };
}

/** For the contents of collections, which show when one is emptied and so loses its deadline. */
const TRACKER_BUDGET_BYTES = 32 * 2 ** 20;

/** Takes a subcommand as people type it, and as Redis prints it: "xgroup create" or "xgroup|create". */
export const parseCommandName = (text: string): string => text.toUpperCase().replace(/[\s|]+/, " ");

export class CommandFilter {
  /** Undefined where no removal can be shown. */
  readonly tracker: DeadlineTracker | undefined;
  readonly namesKeys: boolean;
  private readonly table = knownCommands();
  private readonly withRealName: (args: Args) => Args;

  /** `baseMs` is when the log's base was written. */
  constructor(
    private readonly choice: CommandChoice,
    private readonly baseMs: number | undefined,
  ) {
    this.withRealName = undoRenames(choice.renameCommand);
    this.namesKeys = (choice.key ?? choice.match) !== undefined;
    const showsRemovals = choice.command?.some((name) => name === "DEL" || name === "UNLINK") !== false;
    const matters = this.namesKeys || choice.exclude !== undefined ? this.choosesKey : undefined;
    const options = { budgetBytes: TRACKER_BUDGET_BYTES, matters };
    this.tracker = showsRemovals ? new DeadlineTracker(options) : undefined;
  }

  readonly choosesKey = (name: ByteString): boolean => {
    const { key, match, exclude } = this.choice;
    const matches = (glob: ByteString): boolean => matchesGlob(glob, name);
    return (
      (!this.namesKeys || key?.includes(name) === true || match?.some(matches) === true) && !exclude?.some(matches)
    );
  };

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

  /** Must see every command. Gives those that are chosen. */
  pick({ resp, db, timeMs }: AofReader): PickedCommand | undefined {
    const { tracker } = this;
    if (tracker === undefined && !this.choosesName(keyword(this.withRealName([resp.arg(0)])[0]))) return undefined;
    const args = resp.args();
    const command = new LoggedCommand(this.table, db, this.withRealName(args));
    const picked = this.chooses(command, timeMs) ? { args, expiry: this.expiryOf(command, timeMs) } : undefined;
    if (!isFraming(command)) tracker?.apply(command, timeMs);
    return picked;
  }

  private choosesName(name: string): boolean {
    return this.choice.command?.some((chosen) => chosen === name || chosen.startsWith(`${name} `)) !== false;
  }

  private chooses(logged: LoggedCommand, timeMs: number | undefined): boolean {
    const { db, command, since, until, exclude } = this.choice;
    const { name, args } = logged;
    if (since !== undefined && (timeMs === undefined || timeSpanOf(timeMs).latestMs <= since)) return false;
    if (until !== undefined && (timeMs ?? 0) > until) return false;
    if (command !== undefined && !command.includes(name) && !command.includes(`${name} ${keyword(args[1] ?? "")}`)) {
      return false;
    }
    if (db !== undefined && logged.databases?.some((each) => db.includes(each)) === false) return false;
    // A flush names no key, and is the likeliest reason why one is gone.
    if ((!this.namesKeys && exclude === undefined) || logged.isWholesale) return true;
    const { keys } = logged;
    return keys.length === 0 ? !this.namesKeys : keys.some(this.choosesKey);
  }

  private expiryOf({ args, db, name, looksLikeExpiry }: LoggedCommand, timeMs?: number): PickedCommand["expiry"] {
    if (args.length !== 2 || (name !== "DEL" && name !== "UNLINK") || this.tracker === undefined) return undefined;
    const deadlineMs = this.tracker.deadlineOf(db, args[1]);
    const { earliestMs, latestMs } = timeSpanOf(timeMs, this.baseMs);
    if (isExpired(deadlineMs, earliestMs)) return { deadlineMs, isSure: true };
    const isLikely = looksLikeExpiry && timeMs !== undefined && isExpired(deadlineMs, latestMs);
    return isLikely ? { deadlineMs, isSure: false } : undefined;
  }
}
