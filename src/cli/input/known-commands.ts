import { createCommandTable } from "../../commands/table.js";
import type { CommandTable } from "../../engine/command-table.js";
import { addRdbCommands } from "../../rdb/commands.js";

/** Every command that we can replay. */
export function knownCommands(): CommandTable {
  const table = createCommandTable();
  addRdbCommands(table);
  return table;
}
