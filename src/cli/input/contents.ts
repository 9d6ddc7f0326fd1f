/** The keys of any source. An RDB and JSON lines stream; a log is replayed in memory first. */
import { type ReadOptions, readRdbRecords } from "../../rdb/codec/record-reader.js";
import type { Loss } from "../../rdb/codec/writer.js";
import type { Content } from "../formats/content.js";
import { readJsonLines } from "../formats/json-lines-reader.js";
import { Losses } from "../formats/losses.js";
import { printError } from "../io/terminal.js";
import { dropsExpired, type KeyChoice, KeyFilter, type MomentChoice, momentOf } from "../key-filter.js";
import { finishRdb } from "./after-rdb.js";
import type { InputOptions, Source } from "./source.js";

export interface ContentOptions extends KeyChoice, MomentChoice, InputOptions {}

/** For a copy: also says what a choice of keys leaves out, apart from other keys. */
export async function* readContentsToCopy(source: Source, options: ContentOptions): AsyncGenerator<Content[]> {
  const leftOut = new Losses();
  yield* readContents(source, options, leftOut.add);
  leftOut.remark(` of ${source.name}, since keys were chosen. --keep-functions keeps that`);
}

export async function* readContents(
  source: Source,
  options: ContentOptions = {},
  onLeftOut?: (loss: Loss) => void,
): AsyncGenerator<Content[]> {
  const filterFor = (writtenAtMs: number | undefined): KeyFilter => {
    const momentMs = momentOf(options, source, writtenAtMs);
    return new KeyFilter(options, dropsExpired(options) ? momentMs : undefined, source, onLeftOut);
  };
  if (source.kind !== "rdb" && source.listLog === undefined && source.file.head.length === 0) {
    printError(`${source.name} is empty.`);
  }
  if (source.kind === "jsonl") yield* filterFor(undefined).apply(readJsonLines(source.chunks(), source.name));
  else if (source.kind === "rdb")
    yield* rdbContents(source.chunks(), source.parseOptions, filterFor(source.createdAtMs));
  else {
    const { ReplayedSource, revisionOf } = await import("./replayed.js");
    const state = new ReplayedSource(source);
    const untilMs = options.asOf === true ? undefined : options.asOf;
    const replayed = await state.replay(revisionOf(source, { untilMs }), options.skipUnknownCommands);
    state.nowMs = untilMs ?? replayed.timeMs ?? state.nowMs;
    const filter = filterFor(replayed.timeMs ?? source.createdAtMs);
    yield* rdbContents(state.rdbChunks(), { file: source.name }, filter);
  }
}

export function rdbContents(
  chunks: AsyncIterable<Uint8Array>,
  options: ReadOptions,
  filter: KeyFilter,
): AsyncGenerator<Content[]> {
  const keep: ReadOptions["keep"] = (key) => filter.chooses(key, () => key.name.toByteString());
  async function* batches(): AsyncGenerator<Content[]> {
    for await (const batch of readRdbRecords(chunks, { ...options, keep })) {
      yield batch.filter((record) => record.kind !== "end" && record.kind !== "damage");
      const last = batch.at(-1);
      if (last?.kind === "end") await finishRdb(last, chunks, options.file);
    }
  }
  return filter.apply(batches());
}
