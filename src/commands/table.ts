import { CommandTable } from "../engine/command-table.js";
import * as lazyArrays from "./arrays/index.js";
import * as lazyBitmaps from "./bitmaps/index.js";
import { exactCommand } from "./exact.js";
import * as lazyGeo from "./geo/index.js";
import * as lazyHashes from "./hashes/index.js";
import * as lazyHyperLogLog from "./hyperloglog/commands.js";
import { databaseCommands } from "./keys/databases.js";
import { deadlineCommands } from "./keys/deadlines.js";
import { keyCommands } from "./keys/keys.js";
import * as lazySlots from "./keys/slots.js";
import * as lazySort from "./keys/sort.js";
import * as lazyLists from "./lists/index.js";
import * as lazyScripts from "./scripts/index.js";
import * as lazySets from "./sets/index.js";
import * as lazySortedSets from "./sorted-sets/index.js";
import * as lazyStreams from "./streams/index.js";
import * as lazyBoundedCounter from "./strings/bounded-counter.js";
import { counterCommands } from "./strings/counters.js";
import * as lazyLcs from "./strings/lcs.js";
import { setStringCommands } from "./strings/set-string.js";
import { stringCommands } from "./strings/strings.js";
import { valueConditionCommands } from "./strings/value-conditions.js";
import { transactionCommands } from "./transactions.js";
import { vectorSetCommands } from "./unsupported.js";

let engineCommands: CommandTable | undefined;

/** Every command that needs nothing but the engine. All but those of strings and keys are loaded at first use. */
export function createCommandTable(): CommandTable {
  engineCommands ??= declareCommands();
  return engineCommands.copy();
}

function declareCommands(): CommandTable {
  return new CommandTable()
    .add("string", [...setStringCommands, ...stringCommands, ...counterCommands, ...valueConditionCommands])
    .add("generic", [...keyCommands, ...deadlineCommands, ...databaseCommands, exactCommand])
    .add("transactions", transactionCommands)
    .addLater(/^H(?!ELLO)/, (table) => table.add("hash", lazyHashes.commands))
    .addLater(/^B?(L[^AC]|RP)/, (table) => table.add("list", lazyLists.commands))
    .addLater(/^S(ADD|REM|CARD|POP|M|IS|INT|UNI|DIF|RA|SC)/, (table) => table.add("set", lazySets.commands))
    .addLater(/^B?Z/, (table) => table.add("sorted-set", lazySortedSets.commands))
    .addLater(/^SORT/, (table) => table.add("generic", lazySort.sortCommands))
    .addLater(/^LCS|^INCR/, (table) =>
      table.add("string", [lazyBoundedCounter.boundedCounterCommand, lazyLcs.lcsCommand]),
    )
    .addLater(/BIT/, (table) => table.add("bitmap", lazyBitmaps.commands))
    .addLater(/^PF/, (table) => table.add("hyperloglog", lazyHyperLogLog.hyperLogLogCommands))
    .addLater(/^GEO/, (table) => table.add("geo", lazyGeo.commands))
    .addLater(/^AR/, (table) => table.add("array", lazyArrays.commands))
    .addLater(/^X/, (table) => table.add("stream", lazyStreams.streamCommands))
    .addLater(/^(EVAL|SCRIPT|FCALL|FUNCTION)/, (table) => table.add("scripting", lazyScripts.commands))
    .addLater(/SLOTS$/, (table) => table.add("generic", lazySlots.slotCommands))
    .addLater(/^V/, (table) => table.add("module", vectorSetCommands));
}
