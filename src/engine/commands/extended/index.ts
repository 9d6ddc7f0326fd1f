import type { CommandTable } from "../../command-table.js";

/** Bitmaps, HyperLogLog, geo, streams and function libraries. */
export function addExtendedCommands(_table: CommandTable): void {}
