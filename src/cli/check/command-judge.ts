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
/** Their arguments are all keys and values, so no server can give them an option. */
const WITHOUT_OPTIONS =
  /^(?:DEL|UNLINK|APPEND|INCR|DECR|GETSET|SETNX|PERSIST|RENAME|[LR]PUSHX?|S(?:ADD|REM)|HDEL|ZREM|PFADD|MULTI|EXEC|DISCARD)$/;

export interface Objection {
  /**
   * - "unknown": we know no command of this name and number of arguments. It may be garbled.
   * - "not understood": we know the command, and not this option or form of it, as a newer server may write.
   * - "foreign": it is sound, and only a server with its module runs it.
   */
  readonly kind: "unknown" | "not understood" | "foreign";
  readonly text: string;
}

export class CommandJudge {
  private readonly table: CommandTable = knownCommands();
  private readonly trial = new TrialRun();
  private readonly withRealName: (args: Args) => Args;
  /** Names that have passed and take no options, by a hash of their bytes, so that such a command makes no string. */
  private readonly passed = new Map<number, { readonly name: Buffer; readonly arity: number }>();

  constructor({ renameCommand }: InputOptions) {
    this.withRealName = undoRenames(renameCommand);
  }

  objectTo(resp: RespReader): Objection | undefined {
    if (isCommonForm(resp)) return undefined;
    const { bytes, argCount } = resp;
    const start = resp.argStart(0);
    const end = Math.min(resp.argEnd(0), start + MAX_NAME_BYTES);
    let hash = 0;
    for (let at = start; at < end; at++) hash = (hash * 31 + bytes[at]) & 0xffffff;
    const known = this.passed.get(hash);
    if (known !== undefined && known.name.length === end - start) {
      let at = start;
      while (at < end && bytes[at] === known.name[at - start]) at++;
      if (at === end && (known.arity > 0 ? argCount === known.arity : argCount >= -known.arity)) return undefined;
    }
    return this.lookUp(resp.args(), hash);
  }

  private lookUp(given: Args, hash: number): Objection | undefined {
    const args = this.withRealName(given);
    const verdict = judgeCommand(this.table, args);
    if (verdict === "aside") return undefined;
    if (verdict instanceof NotUnderstoodError) return this.objectToName(args, verdict);
    if (verdict.group === "scripting" && !verdict.isWrite) return undefined; // What a script does depends on the data.
    const { name, arity } = verdict.command;
    if (WITHOUT_OPTIONS.test(name)) {
      if (this.passed.size < MAX_REMEMBERED) this.passed.set(hash, { name: Buffer.from(given[0], "latin1"), arity });
      return undefined;
    }
    const error = this.trial.errorOf(verdict, args);
    return error && { kind: "not understood", text: describeNotUnderstood(args, error) };
  }

  private objectToName(args: Args, error: NotUnderstoodError): Objection {
    const name = nameOf(args);
    const shown = show(keyword(args[0]));
    if (OF_A_MODULE.test(name))
      return { kind: "foreign", text: `${shown} needs its module, so ebbdb does not replay it` };
    if (!(error instanceof UnknownCommandError))
      return { kind: "unknown", text: `${shown} has the wrong number of arguments` };
    const hasSubcommands = args.length > 1 && !(judgeCommand(this.table, [args[0]]) instanceof UnknownCommandError);
    return { kind: "unknown", text: `unknown command ${shown}${hasSubcommands ? ` ${show(args[1])}` : ""}` };
  }
}

const show = (name: ByteString): string => showBytes(name, MAX_NAME_BYTES);

/** The forms with a number or with pairs that make up most of most logs. From their bytes they need no strings. */
function isCommonForm(resp: RespReader): boolean {
  const { argCount } = resp;
  if (resp.argIs(0, "SET")) return argCount === 3 || (argCount === 5 && resp.argIs(3, "PXAT") && isDigits(resp, 4));
  if (argCount === 3) return (resp.argIs(0, "PEXPIREAT") || resp.argIs(0, "INCRBY")) && isDigits(resp, 2);
  return argCount >= 4 && argCount % 2 === 0 && (resp.argIs(0, "HSET") || resp.argIs(0, "HMSET"));
}

function isDigits(resp: RespReader, index: number): boolean {
  const { bytes } = resp;
  const end = resp.argEnd(index);
  let at = resp.argStart(index);
  while (at < end && bytes[at] >= 0x30 && bytes[at] <= 0x39) at++;
  return at === end;
}
