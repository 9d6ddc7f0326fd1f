/** Whether Redis would load a command that it met in an AOF. */
import type { ByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import type { RespReader } from "../../base/resp-reader.js";
import { keyword, UnknownCommandError } from "../../engine/command-table.js";
import { knownCommands } from "../input/known-commands.js";
import { showBytes } from "../text/safe-text.js";

const MAX_REMEMBERED = 4096;
const MAX_NAME_BYTES = 64;
/** Commands of a replication stream, which Redis loads from a file too. */
const HARMLESS = /^(?:PING|PUBLISH|SPUBLISH|REPLCONF)$/;
const OF_A_MODULE = /^[A-Z_]\w*\.[\w.]+$/;
const OF_A_NEWER_SERVER =
  /^(?:H(?:SET|GET)EX|HGETDEL|XDELEX|XACKDEL|DELEX|DELIFEQ|MSETEX|SFLUSH|TRIMSLOTS|XCFGSET|XIDMPRECORD|XNACK|INCREX|LMOVEM|ZMOVE|SADDEX|VADD|VREM|VSETATTR)$/;

/** `isFatal`: no server loads it. Otherwise only some do. */
export interface Objection {
  readonly isFatal: boolean;
  readonly text: string;
}

export class CommandJudge {
  private readonly table = knownCommands();
  /** Names that have passed, by a hash of their bytes, so that the usual command makes no string. */
  private readonly passed = new Map<number, { readonly name: Buffer; readonly arity: number }>();

  objectTo(resp: RespReader): Objection | undefined {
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

  private lookUp(args: readonly ByteString[], hash: number): Objection | undefined {
    const name = keyword(args[0]);
    const shown = showBytes(name, MAX_NAME_BYTES);
    try {
      const { command } = this.table.resolve(args);
      if (command.name === name && this.passed.size < MAX_REMEMBERED) {
        this.passed.set(hash, { name: Buffer.from(args[0], "latin1"), arity: command.arity });
      }
      return undefined;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      if (HARMLESS.test(name)) return undefined;
      if (OF_A_MODULE.test(name)) return { isFatal: false, text: `${shown} needs its module` };
      if (OF_A_NEWER_SERVER.test(name)) return { isFatal: false, text: `${shown} needs Redis 8 or Valkey 9` };
      if (!(error instanceof UnknownCommandError)) {
        return { isFatal: true, text: `${shown} has the wrong number of arguments` };
      }
      const subcommand = error.message.includes("unknown subcommand") ? ` ${showBytes(args[1], MAX_NAME_BYTES)}` : "";
      return { isFatal: true, text: `unknown command ${shown}${subcommand}` };
    }
  }
}
