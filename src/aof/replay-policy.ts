/**
 * The one policy for history, be it a log's or a master's: what is run, what is passed over, and what is refused.
 *
 * History is obeyed. Nothing expires while it runs, and nothing is turned down for role or memory. A command that fails
 * also failed, or changed nothing, where it was first run, so it is only reported. A command or option that we do not
 * understand may have been a write, so going on without it needs the user's word.
 */
import { type ByteString, quoteBytes, toByteString, toText } from "../base/bytes.js";
import { CommandError, NoSuchDatabaseError, NotUnderstoodError } from "../base/errors.js";
import {
  type Args,
  type CommandTable,
  type DeclaredCommand,
  keyword,
  UnfinishedScriptError,
  UnknownCommandError,
} from "../engine/command-table.js";
import type { Session } from "../engine/session.js";

export interface ReplayPolicyOptions {
  /** Whether to report and pass over what is not understood, instead of refusing it. Default false. */
  readonly skipUnknownCommands?: boolean;
  /** The renames under which the history was written: each real name, in capitals, to its new one. Default: none. */
  readonly renamedCommands?: Readonly<Record<string, string>>;
}

/** Why the history cannot be followed past a command. */
export interface Refusal {
  /** Names the command, and is safe to print. */
  readonly problem: string;
  /** "not understood" can be skipped on request. After "no database", later writes would land in the wrong one. */
  readonly kind: "not understood" | "no database";
  readonly error: CommandError;
}

/** Hears what became of each command that was not simply run. `place` is what the caller gave with it. */
export interface ReplayListener<Place> {
  failed(place: Place, args: Args, error: CommandError): void;
  skipped(place: Place, args: Args, error: CommandError): void;
  /** Gives the error that ends the replay. */
  refuse(place: Place, args: Args, refusal: Refusal): Error;
  /** A command that changes no data, such as PING or PUBLISH. */
  aside?(args: Args): void;
}

/** "aside" changes no data. An error says why the command's name or number of arguments is not understood. */
export type Verdict = DeclaredCommand | "aside" | NotUnderstoodError;

const MAX_NAME_BYTES = 64;
const SERVER_GROUPS = ["server", "connection", "pubsub"];
/** These occur in a replication stream, live or recorded. They are the server's, so a replay's table has no row to flag. */
const ASIDES = ["PING", "PUBLISH", "SPUBLISH", "REPLCONF"];

/** A command's name in capitals, cut to a length that suits a report. */
export const nameOf = (args: Args): string => toText(keyword(args[0].slice(0, MAX_NAME_BYTES)));

/** What a command's name and number of arguments say. Whether its options are understood shows only when it runs. */
export function judgeCommand(commands: CommandTable, args: Args): Verdict {
  let error: NotUnderstoodError | undefined;
  try {
    const declared = commands.resolve(args);
    const { group, isWrite, command } = declared;
    // History has no business with commands like CONFIG and SHUTDOWN.
    const touchesData = isWrite || command.name === "SELECT" || !SERVER_GROUPS.includes(group);
    if (touchesData) return declared;
  } catch (thrown) {
    if (!(thrown instanceof NotUnderstoodError)) throw thrown;
    error = thrown;
  }
  if (ASIDES.includes(nameOf(args))) return "aside";
  return error ?? new UnknownCommandError(`ERR ${quoteBytes(args[0], MAX_NAME_BYTES)} has no place in a history`);
}

/** Gives the function that puts a command's real name back. */
export function undoRenames(renamedCommands: ReplayPolicyOptions["renamedCommands"] = {}): (args: Args) => Args {
  const realNames = new Map<ByteString, ByteString>();
  for (const [real, given] of Object.entries(renamedCommands)) {
    if (given !== "") realNames.set(keyword(toByteString(given)), toByteString(real));
  }
  return (args) => {
    const real = realNames.size === 0 ? undefined : realNames.get(keyword(args[0]));
    return real === undefined ? args : [real, ...args.slice(1)];
  };
}

/** In words, for a command whose verdict or run gave this error. */
export function describeNotUnderstood(args: Args, error: CommandError): string {
  const shown = quoteBytes(args[0], MAX_NAME_BYTES);
  const said = quoteBytes(toByteString(error.message), 200);
  if (error instanceof UnfinishedScriptError) return `${shown} cannot be run to its end: ${said}`;
  if (error instanceof UnknownCommandError) return `unknown command ${shown}`;
  return `${shown} has an option or a form that ebbdb does not understand: ${said}`;
}

interface Step<Place> {
  readonly args: Args;
  readonly verdict: Verdict;
  readonly place: Place;
}

export class ReplayPolicy<Place> {
  /** Held here and not by the engine's MULTI, where one command that is skipped would take the others with it. */
  private transaction: Step<Place>[] | undefined = undefined;
  private readonly withRealName: (args: Args) => Args;

  constructor(
    readonly session: Session,
    private readonly options: ReplayPolicyOptions,
    private readonly listener: ReplayListener<Place>,
  ) {
    this.withRealName = undoRenames(options.renamedCommands);
    session.withRealName = this.withRealName;
  }

  /** True from a MULTI until its EXEC. Until then, nothing of the transaction has been applied. */
  get isInTransaction(): boolean {
    return this.transaction !== undefined;
  }

  /** Throws what the listener gives for a refusal. */
  apply(given: Args, place: Place): void {
    const { engine, origin } = this.session;
    const args = this.withRealName(given);
    const step = { args, verdict: judgeCommand(engine.commands, args), place };
    const framing = args.length === 1 ? keyword(args[0]) : undefined;
    const { transaction } = this;
    if (framing === "MULTI") this.transaction ??= [];
    else if (transaction === undefined) this.run(step);
    else if (framing === "DISCARD") this.transaction = undefined;
    else if (framing !== "EXEC") transaction.push(step);
    else {
      this.transaction = undefined;
      // What can be refused by its name is refused before any of the transaction is applied.
      const unknown = transaction.find(({ verdict }) => verdict instanceof NotUnderstoodError);
      if (unknown !== undefined && !this.options.skipUnknownCommands) this.run(unknown);
      engine.inUnit(origin, () => {
        for (const each of transaction) this.run(each);
      });
    }
  }

  private run({ args, verdict, place }: Step<Place>): void {
    try {
      if (verdict instanceof NotUnderstoodError) throw verdict;
      if (verdict === "aside") this.listener.aside?.(args);
      else this.session.engine.executeDeclared(this.session, verdict, args);
    } catch (error) {
      // A master's writes are obeyed whatever the memory limit, so OOM means that the system has no more to give.
      if (!(error instanceof CommandError) || error.code === "OOM") throw error;
      this.noteError(place, args, error);
    }
  }

  private noteError(place: Place, args: Args, error: CommandError): void {
    const { listener } = this;
    if (error instanceof NoSuchDatabaseError || nameOf(args) === "SELECT") {
      const count = this.session.engine.databaseCount;
      const problem = `${nameOf(args)} names a database beyond ebbdb's ${count}`;
      throw listener.refuse(place, args, { kind: "no database", problem, error });
    }
    if (!(error instanceof NotUnderstoodError)) listener.failed(place, args, error);
    else if (this.options.skipUnknownCommands) listener.skipped(place, args, error);
    else
      throw listener.refuse(place, args, {
        kind: "not understood",
        problem: describeNotUnderstood(args, error),
        error,
      });
  }
}
