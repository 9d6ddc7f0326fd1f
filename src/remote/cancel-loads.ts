/** Which `getOrSet` loads a command overtakes. A write by another client is not seen here, so loads are stored with NX. */

import type { ClaimTable } from "../api/loads/claim-table.js";
import { CommandError } from "../base/errors.js";
import { type Args, type CommandTable, keyPositionsOf } from "../engine/command-table.js";
import { createCommandTable } from "../engine/commands/index.js";
import { commandNameOf } from "./link.js";

const CHANGES_EVERY_KEY = /^(FLUSHDB|FLUSHALL|SWAPDB|SELECT)$/;

let commands: CommandTable | undefined;

function keysWrittenBy(args: Args): Args {
  commands ??= createCommandTable();
  try {
    const { command, isWrite } = commands.resolve(args);
    if (isWrite) return keyPositionsOf(command, args).map((position) => args[position]);
    if (command.flags.includes("readonly")) return [];
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
  }
  return args.slice(1); // A script, or a command that we do not know, may write any key it names.
}

export function cancelLoadsWrittenBy(args: Args, loads: ClaimTable): void {
  if (CHANGES_EVERY_KEY.test(commandNameOf(args))) loads.cancelAll();
  else for (const key of keysWrittenBy(args)) loads.cancel(key);
}
