import { CommandTable } from "../engine/command-table.js";
import { arrayReadingCommands } from "./arrays/reading.js";
import { arraySearchingCommands } from "./arrays/searching.js";
import { arrayWritingCommands } from "./arrays/writing.js";
import { bitfieldCommands } from "./bitmaps/bitfield.js";
import { bitCommands } from "./bitmaps/bits.js";
import { placeCommands } from "./geo/places.js";
import { searchCommands } from "./geo/search.js";
import { fieldDeadlineCommands } from "./hashes/field-deadlines.js";
import { fieldsWithDeadlineCommands } from "./hashes/fields-with-deadlines.js";
import { hashCommands } from "./hashes/hashes.js";
import { hyperLogLogCommands } from "./hyperloglog/commands.js";
import { databaseCommands } from "./keys/databases.js";
import { deadlineCommands } from "./keys/deadlines.js";
import { keyCommands } from "./keys/keys.js";
import { slotCommands } from "./keys/slots.js";
import { sortCommands } from "./keys/sort.js";
import { listEndCommands } from "./lists/list-ends.js";
import { listCommands } from "./lists/lists.js";
import { functionCommands } from "./scripts/functions.js";
import { setAlgebraCommands } from "./sets/set-algebra.js";
import { setCommands } from "./sets/sets.js";
import { sortedSetAlgebraCommands } from "./sorted-sets/algebra.js";
import { sortedSetRangeCommands } from "./sorted-sets/ranges.js";
import { sortedSetCommands } from "./sorted-sets/sorted-sets.js";
import { streamCommands } from "./streams/index.js";
import { boundedCounterCommand } from "./strings/bounded-counter.js";
import { counterCommands } from "./strings/counters.js";
import { lcsCommand } from "./strings/lcs.js";
import { setStringCommands } from "./strings/set-string.js";
import { stringCommands } from "./strings/strings.js";
import { valueConditionCommands } from "./strings/value-conditions.js";
import { transactionCommands } from "./transactions.js";
import { scriptCommands, vectorSetCommands } from "./unsupported.js";

let engineCommands: CommandTable | undefined;

/** Every command that needs nothing but the engine. */
export function createCommandTable(): CommandTable {
  engineCommands ??= declareCommands();
  return engineCommands.copy();
}

function declareCommands(): CommandTable {
  return new CommandTable()
    .add("string", [
      ...setStringCommands,
      ...stringCommands,
      ...counterCommands,
      boundedCounterCommand,
      ...valueConditionCommands,
    ])
    .add("generic", [...keyCommands, ...deadlineCommands, ...databaseCommands])
    .add("transactions", transactionCommands)
    .add("list", [...listEndCommands, ...listCommands])
    .add("hash", [...hashCommands, ...fieldDeadlineCommands, ...fieldsWithDeadlineCommands])
    .add("set", [...setCommands, ...setAlgebraCommands])
    .add("sorted-set", [...sortedSetCommands, ...sortedSetRangeCommands, ...sortedSetAlgebraCommands])
    .add("generic", sortCommands)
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
