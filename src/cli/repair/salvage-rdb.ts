import { DEFAULT_DATABASE_COUNT } from "../../engine/engine.js";
import { nearestWritableVersion, type RdbFormat, type WritableVersion } from "../../rdb/codec/format.js";
import type { ParseOptions } from "../../rdb/codec/parser.js";
import { readRdbRecords } from "../../rdb/codec/record-reader.js";
import type { DamageRecord, KeyRecord, RdbEnd, RdbRecord } from "../../rdb/codec/records.js";
import { lowestVersionFor, newerOf, OLDEST_WRITTEN_VERSION } from "../../rdb/codec/versions.js";
import { RdbWriter } from "../../rdb/codec/writer.js";
import { problemAt, problemOfDamage } from "../check/findings.js";
import { isMemberDeadline, itemCountOf } from "../formats/content.js";
import { isPortable, writeVersionLast } from "../formats/rdb-output.js";
import { readPastRdb } from "../input/after-rdb.js";
import type { InputFile } from "../input/input-file.js";
import { rdbVersionOf } from "../input/recognize.js";
import type { Source } from "../input/source.js";
import { textEncodingOf } from "../input/text-mode.js";
import { showBytes, showKey } from "../text/safe-text.js";
import { counted, formatCount } from "../text/units.js";
import { withOriginalBytes } from "./original-bytes.js";
import { copying, describeRange, type Salvage, untilUnpackingFails, withTemporaryInput } from "./salvage.js";

const DOUBTFUL_KEYS_PER_LOSS = 3;
const MAX_NAMED_DOUBTS = 30;

/** For a source that is one RDB. */
export async function salvageDump(source: Source, salvage: Salvage): Promise<void> {
  const { findings } = salvage;
  const { name } = source.file;
  const copyChunks = async (file: InputFile, chunks: AsyncIterable<Buffer>): Promise<void> => {
    const end = await salvageRdb(
      file,
      chunks,
      { file: name, sizeBytes: file.isSeekable ? file.sizeBytes : undefined },
      salvage,
    );
    const surplus = await readPastRdb(end, chunks, name);
    if (surplus?.isRdb)
      findings.add(problemAt(name, end.sizeBytes, "the file goes on"), `Lost: ${surplus.description}.`);
    else if (surplus !== undefined) findings.note(`left out ${surplus.description}, which Redis ignores`);
  };
  const copyOriginal = async (file: InputFile): Promise<void> => {
    const isUsable = await withOriginalBytes(file, name, findings, (original) =>
      copyChunks(original, original === source.file ? source.chunks() : original.chunks()),
    );
    if (!isUsable)
      await new RdbWriter((bytes) => salvage.output.bytes(bytes), { version: OLDEST_WRITTEN_VERSION }).end();
  };
  if (source.file.isSeekable) return copyOriginal(source.file);
  const chunks = untilUnpackingFails(source.chunks(), findings);
  if (textEncodingOf(source.file.head) === undefined) return copyChunks(source.file, chunks);
  return withTemporaryInput(copying(chunks), copyOriginal);
}

/** Copies the sound keys of an RDB into a new one. `chunks` are the content of `file`. */
export async function salvageRdb(
  file: InputFile,
  chunks: AsyncIterable<Uint8Array>,
  options: ParseOptions,
  salvage: Salvage,
): Promise<RdbEnd> {
  const { output } = salvage;
  if (rdbVersionOf(file) !== undefined) {
    return copyAll(chunks, options, new RdbCopier(salvage, (bytes) => output.bytes(bytes)));
  }
  // With no header the reader assumes the newest version, which the server that wrote the file may not load.
  let end!: RdbEnd;
  await writeVersionLast(output, async (append) => {
    const copier = new RdbCopier(salvage, append);
    end = await copyAll(chunks, options, copier);
    return copier.lowestVersion;
  });
  return end;
}

async function copyAll(chunks: AsyncIterable<Uint8Array>, options: ParseOptions, copier: RdbCopier): Promise<RdbEnd> {
  try {
    for await (const batch of readRdbRecords(chunks, {
      ...options,
      salvage: true,
      bestEffort: copier.salvage.reading.bestEffort,
    })) {
      await copier.copy(batch);
      const last = batch.at(-1);
      if (last?.kind !== "end") continue;
      await copier.writer.end();
      copier.nameDoubtfulKeys();
      copier.compareWith(last.announcedKeys);
      return last;
    }
    throw new Error("an RDB ended without its end record");
  } finally {
    await copier.writer?.dispose();
  }
}

class RdbCopier {
  /** Made at the header, which always comes first. */
  writer!: RdbWriter;
  /** The lowest that holds what was kept. */
  lowestVersion: WritableVersion = OLDEST_WRITTEN_VERSION;
  private itemCount = 0;
  private lastWholeKey: KeyRecord | undefined = undefined;
  private hasCutKey = false;
  /** How many more keys to name, of those just after a loss. */
  private doubtfulKeyCount = 0;
  private readonly doubtfulKeys: string[] = [];
  private followsKeptKey = false;
  private readonly keptByDb = new Map<number, number>();

  constructor(
    readonly salvage: Salvage,
    private readonly emit: (bytes: Uint8Array) => void,
  ) {}

  async copy(batch: readonly RdbRecord[]): Promise<void> {
    const { salvage } = this;
    const kept: RdbRecord[] = [];
    for (const record of batch) {
      if (record.kind === "header") {
        this.begin(record);
        if (salvage.kind === "aof") kept.push({ kind: "aux", name: "aof-base", value: "1" });
      } else if (record.kind === "damage") this.report(record);
      else if (record.kind === "key") {
        this.itemCount = (record.isFirst ? 0 : this.itemCount) + itemCountOf(record);
        this.hasCutKey = record.isCut;
        if (record.isCut && !salvage.keepsPartialKeys) {
          await this.write(kept.splice(0));
          this.writer.abandonKey();
          continue;
        }
        kept.push(record);
        this.followsKeptKey = true;
        if (record.isFirst) this.noteGuess(record);
        if (record.isLast) this.countKey(record.db);
        if (record.isLast && !record.isCut) this.lastWholeKey = record;
      } else if (record.kind !== "end" && isPortable(record) && (this.followsKeptKey || !isMemberDeadline(record)))
        kept.push(record);
    }
    await this.write(kept);
  }

  nameDoubtfulKeys(): void {
    const { doubtfulKeys } = this;
    if (doubtfulKeys.length === 0) return;
    const names = doubtfulKeys.join(", ") + (doubtfulKeys.length === MAX_NAMED_DOUBTS ? ", ..." : "");
    this.salvage.findings.note(
      `the first keys after a loss are a guess, and may be a damaged value's remains: ${names}`,
    );
  }

  /** Keys inside a lost range cannot be named, but most files say how many there should be. */
  compareWith(announcedKeys: RdbEnd["announcedKeys"]): void {
    const { findings } = this.salvage;
    for (const [db, announced] of findings.problemCount > 0 ? announcedKeys : []) {
      const kept = this.keptByDb.get(db) ?? 0;
      const verdict = kept > announced ? "some belong to another database" : `${formatCount(announced - kept)} lost`;
      if (kept !== announced)
        findings.note(`db ${db} had ${counted(announced, "key")}, and has ${formatCount(kept)}: ${verdict}`);
    }
  }

  private async write(records: readonly RdbRecord[]): Promise<void> {
    for (const record of records) this.lowestVersion = newerOf(this.lowestVersion, lowestVersionFor(record));
    this.salvage.hasKeptData ||= records.some((record) => record.kind === "function");
    await this.writer.write(records);
  }

  /** Records carry no mark, so the last items of a damaged value can read as a key or two that lead on to the true ones. */
  private noteGuess({ db, key }: KeyRecord): void {
    if (this.doubtfulKeyCount === 0) return;
    this.doubtfulKeyCount--;
    if (this.doubtfulKeys.length < MAX_NAMED_DOUBTS) this.doubtfulKeys.push(showKey(db, key));
  }

  private countKey(db: number): void {
    this.salvage.keptKeys++;
    this.salvage.hasKeptData = true;
    if (db >= DEFAULT_DATABASE_COUNT && !this.keptByDb.has(db)) {
      this.salvage.findings.note(`db ${db} is kept, and Redis loads it only with --databases ${db + 1} or more`);
    }
    this.keptByDb.set(db, (this.keptByDb.get(db) ?? 0) + 1);
  }

  private begin(format: RdbFormat): void {
    const { findings } = this.salvage;
    this.writer = new RdbWriter(this.emit, {
      version: nearestWritableVersion(format),
      onLoss: ({ what }) => findings.note(`left out ${what}, which the file's own version does not allow`),
    });
  }

  private report(damage: DamageRecord): void {
    const { findings } = this.salvage;
    const { cause, key, db, lostFromBytes, lostToBytes } = damage;
    const problem = problemOfDamage(damage);
    let outcome = "The first is kept.";
    if (cause === "checksum") {
      outcome = "Every key is kept, but some byte is wrong, and nothing shows which.";
    } else if (cause === "truncated" && lostToBytes === lostFromBytes) {
      outcome = "Lost: whatever came after this.";
    } else if (lostToBytes > lostFromBytes) {
      outcome = `Lost: ${describeRange(lostFromBytes, lostToBytes)}${key === undefined ? "" : `, with ${this.fateOf(key)}`}.`;
      this.doubtfulKeyCount = DOUBTFUL_KEYS_PER_LOSS;
      const before = this.lastWholeKey;
      if (before !== undefined && cause !== "truncated") {
        if (cause !== "unsupported")
          outcome += ` The key before, ${showBytes(before.key, 100)}, is kept and may be garbled.`;
        findings.note(`keys after a loss stay in the database before it (${db}), unless the file names another`);
      }
    } else if (cause !== "duplicate") outcome = "No key is lost at this place.";
    this.hasCutKey = this.followsKeptKey = false;
    findings.add({ ...problem, lostFromBytes, lostToBytes }, outcome);
  }

  private fateOf(key: string): string {
    const name = `the key ${showBytes(key, 100)}`;
    if (!this.hasCutKey) return name;
    const items = counted(this.itemCount, "item");
    if (this.salvage.keepsPartialKeys) return `the rest of ${name} after its first ${items}`;
    return `${name} (--keep-partial-keys saves its first ${items})`;
  }
}
