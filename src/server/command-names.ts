import type { Command } from "../engine/command-table.js";

/** As Redis reports a command: "get", "client|list". */
export const fullNameOf = (command: Command): string => command.name.toLowerCase().replace(" ", "|");
