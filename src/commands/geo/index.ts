import { placeCommands } from "./places.js";
import { searchCommands } from "./search.js";

export const commands = [...placeCommands, ...searchCommands];
