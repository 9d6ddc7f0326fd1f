import { CommandTable } from "../command-table.js";
import { boundedCounterCommand } from "./bounded-counter.js";
import { addCollectionCommands } from "./collections/index.js";
import { counterCommands } from "./counters.js";
import { databaseCommands } from "./databases.js";
import { deadlineCommands } from "./deadlines.js";
import { addExtendedCommands } from "./extended/index.js";
import { keyCommands } from "./keys.js";
import { setStringCommands } from "./set-string.js";
import { stringCommands } from "./strings.js";
import { transactionCommands } from "./transactions.js";
import { valueConditionCommands } from "./value-conditions.js";

let engineCommands: CommandTable | undefined;

/** Every command that needs nothing but the engine. */
export function createCommandTable(): CommandTable {
  engineCommands ??= declareCommands();
  return engineCommands.copy();
}

function declareCommands(): CommandTable {
  const table = new CommandTable()
    .add("string", [
      ...setStringCommands,
      ...stringCommands,
      ...counterCommands,
      boundedCounterCommand,
      ...valueConditionCommands,
    ])
    .add("generic", [...keyCommands, ...deadlineCommands, ...databaseCommands])
    .add("transactions", transactionCommands);
  addCollectionCommands(table);
  addExtendedCommands(table);
  return table;
}
