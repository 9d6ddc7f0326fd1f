/** Any source, loaded into an engine in memory, where nothing expires unless asked to. */
import { knownCommands } from "../../aof/history/deadline-tracker.js";
import { Revision, type RevisionOptions } from "../../aof/history/revision.js";
import { type Replayed, replayLog } from "../../aof/replay.js";
import { Engine } from "../../engine/engine.js";
import { expireDue } from "../../engine/expiry/due-keys.js";
import { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import { MEMBER_DEADLINE, MEMBER_DEADLINES } from "../formats/content.js";
import { readJsonLines } from "../formats/json-lines-reader.js";
import { asRdbChunks } from "../formats/rdb-output.js";
import { printError } from "../io/terminal.js";
import { counted } from "../text/units.js";
import { acceptEnding } from "./log-ending.js";
import type { Source } from "./source.js";

const MAX_SHOWN_FAILURES = 10;

const ADVICE_ON_UNKNOWN =
  "Give any renames with --rename-command, or skip such commands, and lose what they wrote, with " +
  "--skip-unknown-commands. An undo or a cut by `ebbdb replay -o FILE.aof` keeps them.";

export const revisionOf = ({ name, options }: Source, choice: RevisionOptions): Revision =>
  new Revision(name, { renamedCommands: options.renameCommand, ...choice });

export class ReplayedSource {
  /** What the engine takes for the present. A snapshot gives it as the time when it was made. */
  nowMs = Date.now();
  readonly engine = new Engine({
    commands: knownCommands(),
    now: () => this.nowMs,
    role: "replica",
    growsDatabases: true,
  });

  constructor(private readonly source: Source) {}

  /** An RDB is a log with a preamble and no commands, so every kind of source goes the same way. */
  async replay(revision: Revision, skipUnknownCommands = this.source.options.skipUnknownCommands): Promise<Replayed> {
    const { source } = this;
    const asRdb = () => asRdbChunks(readJsonLines(source.chunks(), source.name));
    const parts = source.kind === "jsonl" ? [{ name: source.name, isBase: true, chunks: asRdb }] : source.aofParts();
    const replayed = await replayLog(this.engine, parts, {
      editor: revision,
      skipUnknownCommands,
      renamedCommands: source.options.renameCommand,
      adviceOnUnknown: ADVICE_ON_UNKNOWN,
    });
    revision.finish(source.createdAtMs);
    await this.remarkOn(replayed);
    return replayed;
  }

  /** Tells on standard error what did not go into the result. */
  private async remarkOn({ replayer, ending, baseAux }: Replayed): Promise<void> {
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
