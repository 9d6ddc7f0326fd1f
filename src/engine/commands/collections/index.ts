import type { CommandTable } from "../../command-table.js";
import { fieldDeadlineCommands } from "./field-deadlines.js";
import { fieldsWithDeadlineCommands } from "./fields-with-deadlines.js";
import { hashCommands } from "./hashes.js";
import { listEndCommands } from "./list-ends.js";
import { listCommands } from "./lists.js";
import { setAlgebraCommands } from "./set-algebra.js";
import { setCommands } from "./sets.js";
import { sortCommands } from "./sort.js";
import { sortedSetAlgebraCommands } from "./sorted-set-algebra.js";
import { sortedSetRangeCommands } from "./sorted-set-ranges.js";
import { sortedSetCommands } from "./sorted-sets.js";

/** Lists, hashes, sets and sorted sets. */
export function addCollectionCommands(table: CommandTable): void {
  table
    .add("list", [...listEndCommands, ...listCommands])
    .add("hash", [...hashCommands, ...fieldDeadlineCommands, ...fieldsWithDeadlineCommands])
    .add("set", [...setCommands, ...setAlgebraCommands])
    .add("sorted-set", [...sortedSetCommands, ...sortedSetRangeCommands, ...sortedSetAlgebraCommands])
    .add("generic", sortCommands);
}
