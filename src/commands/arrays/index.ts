import { arrayReadingCommands } from "./reading.js";
import { arraySearchingCommands } from "./searching.js";
import { arrayWritingCommands } from "./writing.js";

export const commands = [...arrayWritingCommands, ...arrayReadingCommands, ...arraySearchingCommands];
