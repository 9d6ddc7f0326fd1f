import { listEndCommands } from "./list-ends.js";
import { listCommands } from "./lists.js";

export const commands = [...listEndCommands, ...listCommands];
