import type { Command } from "../../../command-table.js";
import { helpCommand } from "../help.js";
import { entryCommands } from "./entries.js";
import { groupCommands } from "./groups.js";
import { infoCommands } from "./info.js";
import { pendingCommands } from "./pending.js";
import { readingCommands } from "./reading.js";

export const streamCommands: readonly Command[] = [
  ...entryCommands,
  ...readingCommands,
  ...groupCommands,
  helpCommand("XGROUP"),
  ...pendingCommands,
  ...infoCommands,
  helpCommand("XINFO"),
];
