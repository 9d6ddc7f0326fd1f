import { sortedSetAlgebraCommands } from "./algebra.js";
import { sortedSetRangeCommands } from "./ranges.js";
import { sortedSetCommands } from "./sorted-sets.js";

export const commands = [...sortedSetCommands, ...sortedSetRangeCommands, ...sortedSetAlgebraCommands];
