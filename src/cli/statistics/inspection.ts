/** Reads a source once, for `inspect` and `report`. */

import { basename } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { AofReader } from "../../aof/reader.js";
import { type ByteString, toByteString } from "../../base/bytes.js";
import { EbbdbError } from "../../base/errors.js";
import { keyword } from "../../engine/command-table.js";
import { parseRdb } from "../../rdb/codec/parser.js";
import type { RdbEnd } from "../../rdb/codec/records.js";
import type { Content } from "../formats/content.js";
import { readJsonLines } from "../formats/json-lines-reader.js";
import { asRdbChunks } from "../formats/rdb-output.js";
import { finishRdb } from "../input/after-rdb.js";
import { rdbVersionOf } from "../input/recognize.js";
import type { InputOptions, Source } from "../input/source.js";
import { describeTextMode } from "../input/text-mode.js";
import { isDamage } from "../io/failure.js";
import {
  addKeyOptions,
  asOfOption,
  choosesKeys,
  type KeyChoice,
  KeyFilter,
  type MomentChoice,
  momentOf,
} from "../key-filter.js";
import { bestEffortOption, renameOption, wholeNumber } from "../options.js";
import { KeyStatistics } from "./key-statistics.js";
import { PrefixTree, type Side } from "./prefix-tree.js";

const MAX_COMMAND_NAMES = 1000;

export interface InspectionOptions extends KeyChoice, MomentChoice, InputOptions {
  readonly separator: string;
  readonly top: number;
  readonly countsOnlyLiveKeys?: boolean;
}

export interface LogFacts {
  readonly parts: readonly { name: string; path: string; sizeBytes: number; isRdb: boolean; commands: number }[];
  readonly commandCounts: Map<ByteString, number>;
  firstTimeMs: number | undefined;
  lastTimeMs: number | undefined;
  verifiedBatches: number;
  /** The size of the base that a master would write now. Undefined unless the whole log was read. */
  rewriteBytes: number | undefined;
}

export interface Inspection {
  readonly source: Source;
  /** As stored, so before any unpacking. */
  readonly sizeBytes: number;
  /** Of the RDB, base or preamble. */
  readonly rdbVersion: number | undefined;
  readonly checksum: RdbEnd["checksum"] | undefined;
  readonly log: LogFacts | undefined;
  readonly keys: KeyStatistics;
  /** Set where damage stopped the reading. The figures cover what came before it. */
  readonly damage: string | undefined;
  /** Whether the figures cover only the keys that options chose. */
  readonly isChoice: boolean;
  /** The file that it is compared with. */
  readonly before?: Inspection;
}

export const separatorOption = (): Option =>
  new Option("--separator <TEXT>", "what ends a prefix in a key").default(":").argParser((text) => {
    if (text === "") throw new InvalidArgumentError("Give at least one character.");
    return text;
  });

export const addInspectionOptions = (command: Command, top: number): Command =>
  addKeyOptions(command)
    .addOption(asOfOption())
    .addOption(renameOption())
    .addOption(bestEffortOption())
    .addOption(separatorOption())
    .option("--top <N>", "how many of the biggest keys and prefixes to list", wholeNumber(1), top);

/** With `earlier`, the result's prefixes also say what has changed since that. */
export async function inspectSource(source: Source, options: InspectionOptions, earlier?: Source): Promise<Inspection> {
  const prefixes = new PrefixTree(toByteString(options.separator));
  const before = earlier && (await new Inspector(earlier, options, prefixes, "before").run());
  // Keys behind the damage would all look like growth.
  if (before?.damage !== undefined) throw new EbbdbError("CORRUPT_FILE", before.damage);
  return { ...(await new Inspector(source, options, prefixes, "now").run()), before };
}

class Inspector {
  private damage: string | undefined = undefined;

  constructor(
    private readonly source: Source,
    private readonly options: InspectionOptions,
    private readonly prefixes: PrefixTree,
    private readonly side: Side,
  ) {}

  async run(): Promise<Inspection> {
    const { source } = this;
    const found = source.kind === "aof" ? await this.readLog() : await this.readKeys();
    return {
      source,
      sizeBytes: source.parts.reduce((sum, { file }) => sum + (file.sizeBytes ?? file.storedBytesRead), 0),
      rdbVersion: rdbVersionOf(source.file),
      damage: this.damage,
      isChoice: choosesKeys(this.options),
      ...found,
    };
  }

  private async readKeys(): Promise<Pick<Inspection, "keys" | "checksum" | "log">> {
    const { source } = this;
    const keys = this.newStatistics(source.createdAtMs);
    const chunks = source.chunks();
    const checksum = await this.untilDamage(async () => {
      if (source.kind === "jsonl") {
        await parseRdb(asRdbChunks(this.soundLines(chunks)), keys, { file: source.name });
        return undefined;
      }
      const end = await parseRdb(chunks, keys, source.parseOptions);
      await finishRdb(end, chunks, source.name);
      return end.checksum;
    });
    return { keys, checksum, log: undefined };
  }

  /** Ends at a bad line instead of throwing, so that the keys before it still reach the statistics. */
  private async *soundLines(chunks: AsyncIterable<Buffer>): AsyncGenerator<Content[]> {
    try {
      yield* readJsonLines(chunks, this.source.name);
    } catch (error) {
      this.noteDamage(error);
    }
  }

  private async readLog(): Promise<Pick<Inspection, "keys" | "checksum" | "log">> {
    const { source } = this;
    const untilMs = typeof this.options.asOf === "number" ? this.options.asOf : undefined;
    const log = emptyLogFacts(source);
    const { ReplayedSource, revisionOf } = await import("../input/replayed.js");
    const state = new ReplayedSource(source);
    const revision = revisionOf(source, { untilMs, onCommand: (reader) => countCommand(log, reader) });
    const ending = await this.untilDamage(async () => (await state.replay(revision, true)).ending);
    const keys = this.newStatistics(log.lastTimeMs ?? source.createdAtMs);
    const snapshot = await parseRdb(state.rdbChunks(), keys, { file: source.name });
    for (const [index, part] of log.parts.entries()) part.sizeBytes ||= source.parts[index].file.storedBytesRead;
    log.verifiedBatches = ending?.verifiedBatches ?? 0;
    if (ending !== undefined && !choosesKeys(this.options))
      log.rewriteBytes = snapshot.sizeBytes - keys.expiredFileBytes;
    return { keys, checksum: undefined, log };
  }

  private newStatistics(createdAtMs: number | undefined): KeyStatistics {
    const { options, source } = this;
    const nowMs = momentOf(options, source, createdAtMs);
    const { top, minBytes = 0 } = options;
    const filter = new KeyFilter(options, options.countsOnlyLiveKeys ? nowMs : undefined, source);
    const { prefixes, side } = this;
    const separator = toByteString(options.separator);
    return new KeyStatistics({ nowMs, createdAtMs, separator, top, filter, minBytes, aux: source.aux, prefixes, side });
  }

  private async untilDamage<Result>(read: () => Promise<Result>): Promise<Result | undefined> {
    try {
      return await read();
    } catch (error) {
      this.noteDamage(error);
      return undefined;
    }
  }

  private noteDamage(error: unknown): void {
    if (!isDamage(error)) throw error;
    this.damage = describeTextMode(this.source.file) ?? error.message;
  }
}

function emptyLogFacts(source: Source): LogFacts {
  const parts = source.parts.map(({ file }) => ({
    name: basename(file.name),
    path: file.name,
    sizeBytes: file.sizeBytes ?? 0,
    isRdb: rdbVersionOf(file) !== undefined,
    commands: 0,
  }));
  const unknown = { firstTimeMs: undefined, lastTimeMs: undefined, rewriteBytes: undefined };
  return { parts, commandCounts: new Map(), verifiedBatches: 0, ...unknown };
}

function countCommand(log: LogFacts, { resp, file, timeMs }: AofReader): void {
  const { commandCounts } = log;
  const given = keyword(resp.arg(0).slice(0, 64));
  const name = commandCounts.size < MAX_COMMAND_NAMES || commandCounts.has(given) ? given : "others";
  commandCounts.set(name, (commandCounts.get(name) ?? 0) + 1);
  for (const part of log.parts) if (part.path === file) part.commands++;
  log.firstTimeMs ??= timeMs;
  log.lastTimeMs = timeMs;
}
