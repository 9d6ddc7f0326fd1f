import { type Findings, problemOfError } from "../check/findings.js";
import { readJsonLines } from "../formats/json-lines-reader.js";
import { JsonLinesWriter } from "../formats/json-lines-writer.js";
import { InputFile } from "../input/input-file.js";
import type { FileKind } from "../input/recognize.js";
import type { InputOptions, Source } from "../input/source.js";
import { isDamage } from "../io/failure.js";
import { Output } from "../io/output.js";
import { withTemporaryFile } from "../io/temporary-file.js";
import { counted } from "../text/units.js";

/** One repair: where it writes, how it decides, and what it has found and kept. */
export interface Salvage {
  /** Of the input, and of what goes to `output`. */
  readonly kind: FileKind;
  readonly output: Output;
  readonly findings: Findings;
  readonly keepsPartialKeys: boolean;
  readonly stopsAtDamage: boolean;
  readonly reading: InputOptions;
  keptKeys: number;
  keptCommands: number;
  /** Whether anything was kept that a server would hold or do: not so for a SELECT alone. */
  hasKeptData: boolean;
}

export const describeRange = (fromBytes: number, toBytes: number): string =>
  `${counted(toBytes - fromBytes, "byte")}, from ${fromBytes} to ${toBytes}`;

export const leftOutAfterDamage = (file: string): string => `all of ${file} is left out, since it follows the damage`;

/** The chunks up to where a compressed file is damaged, as if the file ended there. */
export async function* untilUnpackingFails(chunks: AsyncIterable<Buffer>, findings: Findings): AsyncGenerator<Buffer> {
  try {
    yield* chunks;
  } catch (error) {
    if (!isDamage(error)) throw error;
    findings.add(problemOfError(error, ""), "What unpacks before this is used. Other offsets count unpacked bytes.");
  }
}

/** Runs `work` on a temporary file with what `write` gives. Finding the way after damage takes going back and forth. */
export function withTemporaryInput<Result>(
  write: (output: Output) => Promise<unknown>,
  work: (file: InputFile) => Promise<Result>,
): Promise<Result> {
  return withTemporaryFile({}, async ({ path, append }) => {
    const output = new Output(append);
    await write(output);
    output.flush();
    const file = await InputFile.open(path, "the salvaged data");
    return work(file).finally(() => file.close());
  });
}

export const copying =
  (chunks: AsyncIterable<Buffer>) =>
  async (output: Output): Promise<void> => {
    for await (const chunk of chunks) output.bytes(chunk);
  };

/** Copies the sound lines. */
export async function salvageJsonLines(source: Source, salvage: Salvage): Promise<void> {
  const { findings } = salvage;
  const file = source.name;
  const writer = new JsonLinesWriter(salvage.output, true);
  const batches = readJsonLines(untilUnpackingFails(source.chunks(), findings), file, ({ message }, line) =>
    findings.add({ file, line, message }, "Lost: that line."),
  );
  for await (const batch of batches) {
    salvage.keptKeys += batch.filter(({ kind }) => kind === "key").length;
    salvage.hasKeptData ||= batch.length > 0;
    writer.write(batch);
  }
}
