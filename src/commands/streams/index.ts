import type { Command } from "../../engine/command-table.js";
import { helpCommand } from "../help.js";
import { deletingCommands } from "./deleting.js";
import { entryCommands } from "./entries.js";
import { groupCommands } from "./groups.js";
import { idempotenceCommands } from "./idempotence.js";
import { infoCommands } from "./info.js";
import { pendingCommands } from "./pending.js";
import { readingCommands } from "./reading.js";
import { releaseCommand } from "./releasing.js";

export const streamCommands: readonly Command[] = [
  ...entryCommands,
  ...deletingCommands,
  ...idempotenceCommands,
  releaseCommand,
  ...readingCommands,
  ...groupCommands,
  helpCommand("XGROUP"),
  ...pendingCommands,
  ...infoCommands,
  helpCommand("XINFO"),
];
