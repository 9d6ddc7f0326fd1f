/** Whether a command in an AOF is one that we understand, and so one that we can say a server would load. */

import { knownCommands } from "../../aof/history/deadline-tracker.js";
import { describeNotUnderstood, judgeCommand, nameOf, undoRenames } from "../../aof/replay-policy.js";
import type { ByteString } from "../../base/bytes.js";
import { NotUnderstoodError } from "../../base/errors.js";
import { type Args, type CommandTable, keyword, UnknownCommandError } from "../../engine/command-table.js";
import type { RespReader } from "../../resp/reader.js";
import type { InputOptions } from "../input/source.js";
import { showBytes } from "../text/safe-text.js";
import { TrialRun } from "./trial-run.js";

const MAX_REMEMBERED = 4096;
const MAX_NAME_BYTES = 64;
const OF_A_MODULE = /^[A-Z_]\w*\.[\w.]+$/;
/** Longer commands count as this long, or one more, whichever keeps their pairs whole. */
const MAX_OUTLINE_ARGS = 8;

export interface Objection {
  /**
   * - "unknown": we know no command of this name and number of arguments. It may be garbled.
   * - "not understood": we know the command, and not this option or form of it, as a newer server may write.
   * - "foreign": it is sound, and only a server with Lua or with its module runs it.
   */
  readonly kind: "unknown" | "not understood" | "foreign";
  readonly text: string;
}

export class CommandJudge {
  private readonly table: CommandTable = knownCommands();
  private readonly trial = new TrialRun();
  private readonly withRealName: (args: Args) => Args;
  /**
   * By a hash of a command's outline: its name, its length, and which arguments are digits. It holds the name where
   * every command of that outline is understood, so that such a command makes no string.
   */
  private readonly outlines = new Map<number, Buffer | "has options">();

  constructor({ renameCommand }: InputOptions) {
    this.withRealName = undoRenames(renameCommand);
  }

  objectTo(resp: RespReader): Objection | undefined {
    if (isSetWithDeadline(resp)) return undefined;
    const { bytes, argCount } = resp;
    const start = resp.argStart(0);
    const end = Math.min(resp.argEnd(0), start + MAX_NAME_BYTES);
    let outline = argCount <= MAX_OUTLINE_ARGS ? argCount : MAX_OUTLINE_ARGS + 2 - (argCount % 2);
    for (let i = 2; i < argCount && argCount <= MAX_OUTLINE_ARGS; i++) if (isDigits(resp, i)) outline |= 4 << i;
    let hash = 0;
    for (let at = start; at < end; at++) hash = (hash * 31 + bytes[at]) & 0xfffff;
    hash = (hash << 10) | outline;
    const name = this.outlines.get(hash);
    if (typeof name === "object" && name.length === end - start) {
      let at = start;
      while (at < end && bytes[at] === name[at - start]) at++;
      if (at === end) return undefined;
    }
    return this.lookUp(resp.args(), hash);
  }

  private lookUp(given: Args, hash: number): Objection | undefined {
    const args = this.withRealName(given);
    const verdict = judgeCommand(this.table, args);
    if (verdict === "aside") return undefined;
    if (verdict instanceof NotUnderstoodError) return this.objectToName(args, verdict);
    if (verdict.group === "module") return ofAModule(args);
    if (verdict.group === "scripting" && !verdict.isWrite) return undefined; // What a script does depends on the data.
    if (args.length === 1 || !(this.outlines.has(hash) || this.outlines.size === MAX_REMEMBERED)) {
      const isPlain = args.length === 1 || this.trial.takesAnyText(verdict, outlineOf(args));
      this.outlines.set(hash, isPlain ? Buffer.from(given[0], "latin1") : "has options");
      if (isPlain) return undefined;
    }
    const error = this.trial.errorOf(verdict, args);
    return error && { kind: "not understood", text: describeNotUnderstood(args, error) };
  }

  private objectToName(args: Args, error: NotUnderstoodError): Objection {
    if (OF_A_MODULE.test(nameOf(args))) return ofAModule(args);
    const shown = show(keyword(args[0]));
    if (!(error instanceof UnknownCommandError))
      return { kind: "unknown", text: `${shown} has the wrong number of arguments` };
    const hasSubcommands = args.length > 1 && !(judgeCommand(this.table, [args[0]]) instanceof UnknownCommandError);
    return { kind: "unknown", text: `unknown command ${shown}${hasSubcommands ? ` ${show(args[1])}` : ""}` };
  }
}

const show = (name: ByteString): string => showBytes(name, MAX_NAME_BYTES);

const ofAModule = ([name]: Args): Objection => ({
  kind: "foreign",
  text: `${show(keyword(name))} belongs to a module: a server that has it loads this log, and ebbdb does not replay it`,
});

/** The command with text that is no keyword in place of each argument, except for its numbers. */
function outlineOf(args: Args): Args {
  const isLong = args.length > MAX_OUTLINE_ARGS;
  return args
    .slice(0, isLong ? MAX_OUTLINE_ARGS + 2 - (args.length % 2) : undefined)
    .map((arg, at) => (at === 0 || (at > 1 && !isLong && /^\d+$/.test(arg)) ? arg : `any text ${at}`));
}

/** The one form with a keyword that can make up most of a log. */
const isSetWithDeadline = (resp: RespReader): boolean =>
  resp.argCount === 5 && resp.argIs(0, "SET") && resp.argIs(3, "PXAT") && isDigits(resp, 4);

function isDigits(resp: RespReader, index: number): boolean {
  const { bytes } = resp;
  const end = resp.argEnd(index);
  let at = resp.argStart(index);
  while (at < end && bytes[at] >= 0x30 && bytes[at] <= 0x39) at++;
  return at === end && at > resp.argStart(index);
}
