/** Commands that are declared only to be refused with a reason. A replay stops at them as at an unknown command. */
import { type Command, UnknownCommandError } from "../engine/command-table.js";

const refusedBecause =
  (reason: string, advice: string) =>
  (name: string): Command => ({
    name,
    arity: -1,
    flags: ["no_multi"],
    summary: `Always refused: ${reason}.`,
    handler() {
      throw new UnknownCommandError(`ERR ${name} is not supported: ${reason}. ${advice}`);
    },
  });

export const scriptCommands = ["EVAL", "EVAL_RO", "EVALSHA", "EVALSHA_RO", "FCALL", "FCALL_RO", "SCRIPT"].map(
  refusedBecause("ebbdb runs no Lua", "Use MULTI and EXEC, with WATCH"),
);

export const vectorSetCommands =
  "VADD VCARD VDIM VEMB VGETATTR VINFO VISMEMBER VLINKS VRANDMEMBER VRANGE VREM VSETATTR VSIM"
    .split(" ")
    .map(refusedBecause("vector sets belong to a Redis module", "Those in an RDB file are kept and written back"));
