import type { CommandTable } from "../../command-table.js";
import { arrayReadingCommands } from "./arrays/reading.js";
import { arraySearchingCommands } from "./arrays/searching.js";
import { arrayWritingCommands } from "./arrays/writing.js";
import { bitfieldCommands } from "./bitmaps/bitfield.js";
import { bitCommands } from "./bitmaps/bits.js";
import { functionCommands } from "./functions.js";
import { placeCommands } from "./geo/places.js";
import { searchCommands } from "./geo/search.js";
import { hyperLogLogCommands } from "./hyperloglog/commands.js";
import { lcsCommand } from "./lcs.js";
import { slotCommands } from "./slots.js";
import { streamCommands } from "./streams/index.js";
import { scriptCommands, vectorSetCommands } from "./unsupported.js";

/** Bitmaps, HyperLogLog, geo, arrays, streams and function libraries. */
export function addExtendedCommands(table: CommandTable): void {
  table
    .add("string", [lcsCommand])
    .add("bitmap", [...bitCommands, ...bitfieldCommands])
    .add("hyperloglog", hyperLogLogCommands)
    .add("geo", [...placeCommands, ...searchCommands])
    .add("array", [...arrayWritingCommands, ...arrayReadingCommands, ...arraySearchingCommands])
    .add("stream", streamCommands)
    .add("scripting", [...functionCommands, ...scriptCommands])
    .add("generic", slotCommands)
    .add("module", vectorSetCommands);
}
