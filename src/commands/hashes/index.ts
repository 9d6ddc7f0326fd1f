import { fieldDeadlineCommands } from "./field-deadlines.js";
import { fieldsWithDeadlineCommands } from "./fields-with-deadlines.js";
import { hashCommands } from "./hashes.js";

export const commands = [...hashCommands, ...fieldDeadlineCommands, ...fieldsWithDeadlineCommands];
