import type { CommandTable } from "../../command-table.js";

/** Lists, hashes, sets and sorted sets. */
export function addCollectionCommands(_table: CommandTable): void {}
