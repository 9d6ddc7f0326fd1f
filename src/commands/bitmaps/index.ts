import { bitfieldCommands } from "./bitfield.js";
import { bitCommands } from "./bits.js";

export const commands = [...bitCommands, ...bitfieldCommands];
