/** Any source, loaded into an engine in memory, where nothing expires unless asked to. */
import { type Replayed, type ReplayOptions, replayLog } from "../../aof/replay.js";
import { createCommandTable } from "../../commands/table.js";
import { Engine } from "../../engine/engine.js";
import { expireDue } from "../../engine/expiry/due-keys.js";
import { addRdbCommands } from "../../rdb/commands.js";
import { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import { MEMBER_DEADLINE, MEMBER_DEADLINES } from "../formats/content.js";
import { readJsonLines } from "../formats/json-lines-reader.js";
import { asRdbChunks } from "../formats/rdb-output.js";
import { printError } from "../io/terminal.js";
import { counted } from "../text/units.js";
import { acceptEnding } from "./log-ending.js";
import type { Source } from "./source.js";

const MAX_SHOWN_FAILURES = 10;

export class ReplayedSource {
  /** What the engine takes for the present. A snapshot gives it as the time when it was made. */
  nowMs = Date.now();
  readonly engine = new Engine({
    commands: createCommandTable(),
    now: () => this.nowMs,
    role: "replica",
    growsDatabases: true,
  });

  constructor(private readonly source: Source) {
    addRdbCommands(this.engine.commands);
  }

  /** An RDB is a log with a preamble and no commands, so every kind of source goes the same way. */
  replay(options: ReplayOptions): Promise<Replayed> {
    const { source } = this;
    const asRdb = () => asRdbChunks(readJsonLines(source.chunks(), source.name));
    const parts = source.kind === "jsonl" ? [{ name: source.name, isBase: true, chunks: asRdb }] : source.aofParts();
    return replayLog(this.engine, parts, {
      skipOptionName: "--skip-unknown-commands",
      renameOptionName: "--rename-command",
      renamedCommands: source.options.renameCommand,
      ...options,
    });
  }

  /** Tells on standard error what did not go into the result. */
  async remarkOn({ replayer, ending, baseAux }: Replayed): Promise<void> {
    const { failures, failedCount, skippedCount, skippedByName } = replayer;
    for (const { file, offsetBytes, commandNumber, name, message } of failures.slice(0, MAX_SHOWN_FAILURES)) {
      printError(`${file}, byte ${offsetBytes}: command ${commandNumber}, ${name}, failed: ${message}`);
    }
    if (failedCount > MAX_SHOWN_FAILURES) printError(`${counted(failedCount, "command")} failed in all.`);
    if (skippedCount > 0) {
      const names = [...skippedByName].map(([name, count]) => `${name} (${count})`).join(", ");
      printError(`passed over ${counted(skippedCount, "command")} that ebbdb cannot run: ${names}.`);
    }
    if (baseAux?.has(MEMBER_DEADLINE.name)) printError(`left out ${MEMBER_DEADLINES}, which a replay does not keep.`);
    if (ending !== undefined) await acceptEnding(this.source, ending);
  }

  /** Drops the keys and fields that are expired at `nowMs`, as a master would. Returns how many keys went. */
  expireDue(): number {
    const { engine } = this;
    const countBefore = engine.keyCount;
    engine.role = "master";
    engine.inUnit("client", () => expireDue(engine, this.nowMs, () => true));
    engine.role = "replica";
    return countBefore - engine.keyCount;
  }

  keysByDb(): Record<number, number> {
    const used = this.engine.databases.filter(({ table }) => table.size > 0);
    return Object.fromEntries(used.map(({ index, table }) => [index, table.size]));
  }

  /** Everything in the engine, expired or not. */
  rdbChunks(): AsyncIterable<Uint8Array> {
    return new RdbSnapshot(this.engine).chunks();
  }
}
