import { setAlgebraCommands } from "./set-algebra.js";
import { setCommands } from "./sets.js";

export const commands = [...setCommands, ...setAlgebraCommands];
