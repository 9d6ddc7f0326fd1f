/** `--best-effort`: turns an RDB of a version newer than we know into one that every reader takes, and says what is lost. */
import { CorruptFileError } from "../../base/errors.js";
import { describeFormat, nearestWritableVersion, type RdbFormat } from "../../rdb/codec/format.js";
import { readRdbRecords } from "../../rdb/codec/record-reader.js";
import type { DamageRecord, RdbEnd, RdbRecord } from "../../rdb/codec/records.js";
import { RdbWriter } from "../../rdb/codec/writer.js";
import { printError } from "../io/terminal.js";
import { counted } from "../text/units.js";

const MAX_SHOWN_GAPS = 10;

/** What follows the RDB, such as a log's commands, is passed on as it is. */
export async function* recognisedPartOf(
  chunks: AsyncIterable<Buffer>,
  file: string,
  format: RdbFormat,
): AsyncGenerator<Buffer> {
  printError(`${file} is ${describeFormat(format)}, which is newer than ebbdb knows. Reading what it recognises.`);
  const written: Buffer[] = [];
  const writer = new RdbWriter((chunk) => void written.push(Buffer.from(chunk)), {
    version: nearestWritableVersion(format),
  });
  const gaps = new Gaps(file);
  try {
    for await (const batch of readRdbRecords(chunks, { file, salvage: true, bestEffort: true })) {
      const kept: RdbRecord[] = [];
      for (const record of batch) {
        if (record.kind === "damage") gaps.add(record);
        if (record.kind !== "key" || !record.isCut) kept.push(record);
        else {
          await writer.write(kept.splice(0));
          writer.abandonKey();
        }
      }
      await writer.write(kept);
      const last = batch.at(-1);
      if (last?.kind === "end") {
        gaps.finish(last);
        await writer.end();
        written.push(last.leftover);
      }
      yield* written.splice(0);
    }
  } finally {
    await writer.dispose();
  }
  yield* chunks;
}

class Gaps {
  private count = 0;
  private lostBytes = 0;

  constructor(private readonly file: string) {}

  /** Once the reader has had to look for its way, a fault may be its own wrong guess. Before that, it is damage. */
  add({ cause, error, lostFromBytes, lostToBytes }: DamageRecord): void {
    if (cause === "checksum") return; // `finish` tells of it.
    if (cause !== "unsupported" && this.count === 0) throw error;
    this.lostBytes += lostToBytes - lostFromBytes;
    if (++this.count > MAX_SHOWN_GAPS) return;
    printError(`${this.file}: passed over bytes ${lostFromBytes} to ${lostToBytes}: ${error.problem}.`);
  }

  finish({ checksum, sizeBytes }: RdbEnd): void {
    if (checksum === "missing") {
      const nextStep = "`ebbdb repair --best-effort` copies what can be saved.";
      throw new CorruptFileError("the file ends early", this.file, sizeBytes, nextStep);
    }
    if (checksum === "wrong") {
      printError(
        `${this.file}: the checksum does not match. Either the file is damaged, or its version sums otherwise.`,
      );
    }
    if (this.count === 0) return;
    printError(
      `${this.file}: left out the keys in ${counted(this.lostBytes, "byte")}, in ${counted(this.count, "place")}. ` +
        "Where keys start again is a guess, so a key just after such a place may be wrong.",
    );
  }
}
