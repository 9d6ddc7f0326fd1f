/** Writes records as an RDB file of a chosen version, in bounded memory. */
import { type ByteString, quoteBytes } from "../../base/bytes.js";
import { EbbdbError, UsageError } from "../../base/errors.js";
import type { ByteSink } from "./byte-flow.js";
import { Crc64 } from "./crc64.js";
import { RdbEncoder } from "./encoder.js";
import { Opcode, type WritableVersion } from "./format.js";
import type { KeyPiece, RdbRecord } from "./records.js";
import { Spool } from "./spool.js";
import { hasDeadline, ValueEncoder } from "./value-encoder.js";
import { holds, isAtLeast, needsOf, VERSION_FOR_FIELD_DEADLINES, VERSION_FOR_FUNCTIONS } from "./versions.js";

/** Something that the chosen version cannot hold. The rest of its key is written, unless that is an array. */
export interface Loss {
  readonly db?: number;
  readonly key?: ByteString;
  readonly what: string;
}

export interface WriterOptions {
  readonly version: WritableVersion;
  /** Told once for each key and kind of loss. Without it, a loss throws an error with the code RDB_VERSION_TOO_OLD. */
  readonly onLoss?: (loss: Loss) => void;
}

const CHUNK_BYTES = 256 * 1024;
const MAX_UNSPOOLED_BYTES = 8 * 1024 * 1024;

export class RdbWriter {
  private readonly file: RdbEncoder;
  /** The items of the open key that are not in the spool. */
  private readonly body: RdbEncoder;
  private readonly crc = new Crc64();
  private value: ValueEncoder | undefined = undefined;
  private spool: Spool | undefined = undefined;
  private isSpoolAbandoned = false;
  private readonly reportedLosses = new Set<string>();
  private db: number | undefined = undefined;

  constructor(
    private readonly sink: ByteSink,
    private readonly options: WriterOptions,
  ) {
    this.file = new RdbEncoder(options.version, true, 2 * CHUNK_BYTES);
    this.body = new RdbEncoder(options.version, true, MAX_UNSPOOLED_BYTES / 2);
    this.file.magic();
  }

  /** Takes records in file order, and passes over headers, damage and ends. Wait for one call before the next. */
  async write(records: Iterable<RdbRecord | KeyPiece>): Promise<void> {
    const { file, body } = this;
    if (this.isSpoolAbandoned) await this.dispose();
    for (const record of records) {
      this.reportLosses(record);
      if (record.kind === "aux") file.aux(record.name, record.value);
      else if (record.kind === "moduleAux") file.out.bytes(record.bytes);
      else if (record.kind === "function" && isAtLeast(file.version, VERSION_FOR_FUNCTIONS))
        file.functionLibrary(record.code);
      else if (record.kind === "key") {
        this.addPiece(record);
        if (record.isLast) {
          this.writeKeyHead(record);
          if (this.spool !== undefined) await this.copySpool(this.spool);
          file.out.bytes(body.out.buffer, 0, body.out.length);
          body.out.reset();
        } else if (body.out.length >= MAX_UNSPOOLED_BYTES) await this.spill();
      }
      if (file.out.length >= CHUNK_BYTES) await this.flush();
    }
  }

  /** Drops a key whose last piece has not come. */
  abandonKey(): void {
    this.value = undefined;
    this.body.out.reset();
    this.isSpoolAbandoned = this.spool !== undefined;
  }

  async end(): Promise<void> {
    await this.dispose();
    if (this.value !== undefined) throw new UsageError("The last key has not had its last piece.");
    this.file.out.byte(Opcode.end);
    this.file.checksum(this.crc);
    await this.sink(this.file.out.view());
  }

  /** Removes the temporary file, if there is one. Call it after a failure. */
  async dispose(): Promise<void> {
    const { spool } = this;
    this.spool = undefined;
    this.isSpoolAbandoned = false;
    await spool?.remove();
  }

  private reportLosses(record: RdbRecord | KeyPiece): void {
    const { version, onLoss } = this.options;
    if (this.value === undefined && this.reportedLosses.size > 0) this.reportedLosses.clear();
    for (const need of needsOf(record)) {
      const { what } = need;
      if (holds(version, need) || this.reportedLosses.has(what)) continue;
      this.reportedLosses.add(what);
      const isKey = record.kind === "key";
      if (onLoss === undefined) {
        const where = isKey ? ` (key ${quoteBytes(record.key, 100)} in db ${record.db})` : "";
        const message = `RDB version ${version} cannot hold ${what}${where}. Write version ${need.version}.`;
        throw new EbbdbError("RDB_VERSION_TOO_OLD", message);
      }
      onLoss(isKey ? { db: record.db, key: record.key, what } : { what });
    }
  }

  private addPiece(piece: KeyPiece): void {
    if (piece.isFirst !== (this.value === undefined)) throw new UsageError("A key's pieces must come in a row.");
    this.value ??= new ValueEncoder(this.body, piece, piece.isLast);
    const couldHoldDeadlines = piece.type === "hash" && isAtLeast(this.file.version, VERSION_FOR_FIELD_DEADLINES);
    if (couldHoldDeadlines && !this.value.holdsFieldDeadlines && piece.items.some(hasDeadline)) {
      throw new UsageError("The first piece of a hash must set hasFieldDeadlines if a later one has any.");
    }
    this.value.add(piece, piece.isLast);
  }

  private writeKeyHead({ db, key, expiresAtMs, idleSeconds, frequency, metadata }: KeyPiece): void {
    const { file, value } = this;
    this.value = undefined;
    if (value === undefined || value.isEmptyCollection) return;
    if (db !== this.db) file.selectDb(db);
    this.db = db;
    file.keyPrefix(expiresAtMs, idleSeconds, frequency);
    file.keyMetadata(metadata);
    file.out.byte(value.typeId);
    file.byteString(key);
    value.writeHead(file);
  }

  private async spill(): Promise<void> {
    this.spool ??= await Spool.create();
    await this.spool.append(this.body.out.view());
    this.body.out.reset();
  }

  private async copySpool(spool: Spool): Promise<void> {
    await this.flush();
    await spool.copyTo((chunk) => this.emit(chunk));
    await this.dispose();
  }

  private async flush(): Promise<void> {
    await this.emit(this.file.out.view());
    this.file.out.reset();
  }

  private async emit(chunk: Buffer): Promise<void> {
    this.crc.update(chunk);
    await this.sink(chunk);
  }
}
