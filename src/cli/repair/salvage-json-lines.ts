import { readJsonLines } from "../formats/json-lines-reader.js";
import { JsonLinesWriter } from "../formats/json-lines-writer.js";
import type { Source } from "../input/source.js";
import { type Salvage, untilUnpackingFails } from "./salvage.js";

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
