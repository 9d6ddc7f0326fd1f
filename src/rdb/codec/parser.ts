/** Reads an RDB file from chunks of any size, in memory bounded by its largest string, and makes no strings of its data. */
import { quoteBytes } from "../../base/bytes.js";
import { CorruptFileError, UnsupportedFileError } from "../../base/errors.js";
import { BodyReader } from "./body-reader.js";
import { type ByteSource, borrowChunks } from "./byte-flow.js";
import { Fault, type FaultKind, fail, NEED_MORE } from "./fault.js";
import {
  describeFormat,
  formatOfVersion,
  isNewerThanKnown,
  isReadable,
  MAGIC_BYTES,
  NEWEST_REDIS_VERSION,
  parseMagic,
  type RdbFormat,
  READABLE_VERSIONS,
} from "./format.js";
import { RdbInput } from "./input.js";
import { isLikelyEnd, RecordFinder, trailerBytesOf } from "./record-finder.js";
import type { DamageRecord, RdbEnd } from "./records.js";
import { strictVisitor } from "./strict-visitor.js";
import type { RdbVisitor, VisitedKey } from "./visitor.js";

export interface ParseOptions {
  /** The name to give in errors. */
  readonly file: string;
  /** Where it is known, a length that reaches past the end fails at once, and not after the rest has been buffered. */
  readonly sizeBytes?: number;
  /** Structure and checksum are always verified. This adds duplicates, at some memory for each key and member. */
  readonly strict?: boolean;
  /** Reports damage to the visitor instead of throwing, and goes on at the next sound key. Implies `strict`. */
  readonly salvage?: boolean;
  /** Tries a version that is newer than any we know of. With `salvage`, what is unknown in it is passed over as damage. */
  readonly bestEffort?: boolean;
}

const NEXT_STEP = "Restore a backup, or run `ebbdb repair` to copy what can be saved into a new file.";

const hex = (checksum: bigint): string => checksum.toString(16).padStart(16, "0");

export class RdbParser {
  private readonly input = new RdbInput();
  private readonly checkedVisitor: RdbVisitor;
  private format = formatOfVersion(NEWEST_REDIS_VERSION);
  private body: BodyReader | undefined = undefined;
  /** These two are only for salvage. `damage` is set while the finder looks for the next record. */
  private finder: RecordFinder | undefined = undefined;
  private damage: DamageRecord | undefined = undefined;
  private checksum: RdbEnd["checksum"] | undefined = undefined;
  private isDamaged = false;

  constructor(
    private readonly visitor: RdbVisitor,
    private readonly options: ParseOptions,
  ) {
    this.input.limitBytes = options.sizeBytes ?? Number.POSITIVE_INFINITY;
    const isStrict = options.strict || options.salvage;
    this.checkedVisitor = isStrict ? strictVisitor(visitor, (problem, kind) => this.complain(problem, kind)) : visitor;
  }

  /** Whether the RDB has ended. What is pushed from now on only adds to `leftover`. */
  get isDone(): boolean {
    return this.checksum !== undefined;
  }

  /** How much has been read. */
  get offsetBytes(): number {
    return this.input.offsetBytes;
  }

  push(chunk: Uint8Array): void {
    const { input } = this;
    input.append(chunk);
    if (input.baseBytes + input.end >= input.wantedBytes) this.run();
  }

  /** Says that no more bytes will come. Throws if the RDB is incomplete. */
  finish(): RdbEnd {
    const { input } = this;
    input.limitBytes = input.baseBytes + input.end;
    this.run();
    const leftover = Buffer.from(input.bytes.subarray(input.at, input.end));
    const announcedKeys = this.body?.announcedKeys ?? new Map<number, number>();
    return { checksum: this.checksum ?? "missing", sizeBytes: input.offsetBytes, announcedKeys, leftover };
  }

  private run(): void {
    while (!this.isDone) {
      try {
        if (this.damage !== undefined && !this.resume(this.damage)) return;
        if (this.isDone) return;
        this.body ??= this.readMagic();
        if (!this.body.read()) return;
        this.readTrailer();
      } catch (thrown) {
        if (thrown === NEED_MORE) {
          this.input.at = this.input.mark;
          return;
        }
        if (!(thrown instanceof Fault)) throw thrown;
        if (!this.goesOnAfter(thrown)) throw this.errorFor(thrown);
        this.beginSearch(thrown);
      }
    }
  }

  /** To pass over what a newer server wrote would lose sound data, so it must be asked for. */
  private goesOnAfter({ kind }: Fault): boolean {
    const { salvage = false, bestEffort = false } = this.options;
    return salvage && (bestEffort || kind !== "unsupported" || !isNewerThanKnown(this.format));
  }

  private readMagic(): BodyReader {
    const { input } = this;
    if (input.peek(0) === -1) fail("the file is empty", "truncated");
    const magic = input.bytes.latin1Slice(input.take(MAGIC_BYTES), MAGIC_BYTES);
    const format = parseMagic(magic) ?? fail(`an RDB file starts with REDIS or VALKEY, not ${quoteBytes(magic)}`);
    if (!isReadable(format) && !(this.options.bestEffort && isNewerThanKnown(format))) {
      const nextStep = `ebbdb reads versions ${READABLE_VERSIONS}. Its command line tries a newer one with --best-effort.`;
      throw new UnsupportedFileError(`this is ${describeFormat(format)}`, this.options.file, 0, nextStep);
    }
    return this.beginBody(format);
  }

  private beginBody(format: RdbFormat): BodyReader {
    this.format = format;
    this.visitor.header?.(format);
    const { input, checkedVisitor } = this;
    if (!this.options.salvage) return new BodyReader(input, checkedVisitor, format);
    const finder = new RecordFinder(input, format);
    this.finder = finder;
    const endKey = (key: VisitedKey): void => {
      finder.noteKey(key);
      checkedVisitor.endKey?.(key);
    };
    return new BodyReader(input, { ...checkedVisitor, endKey }, format);
  }

  private readTrailer(): void {
    const { input, format } = this;
    const trailerBytes = trailerBytesOf(format);
    if (this.options.salvage && !isLikelyEnd(input, format) && !this.hasValidChecksum()) {
      fail("an end mark stands where the file does not end");
    }
    const start = input.take(trailerBytes);
    const stored = trailerBytes > 1 ? input.bytes.readBigUInt64LE(start + 1) : 0n;
    const computed = input.checksum(start + 1).value;
    if (stored === 0n || stored === computed) this.checksum = stored === 0n ? "absent" : "valid";
    else {
      input.mark = start + 1;
      if (!this.isDamaged)
        this.complain(
          `the checksum does not match the contents (stored ${hex(stored)}, computed ${hex(computed)})`,
          "checksum",
        );
      this.checksum = "wrong";
    }
  }

  private hasValidChecksum(): boolean {
    const { input } = this;
    if (trailerBytesOf(this.format) === 1 || input.peek(8) === -1) return false;
    return input.bytes.readBigUInt64LE(input.at + 1) === input.checksum(input.at + 1).value;
  }

  /** For a fault after which reading can simply go on. */
  private complain(problem: string, kind: FaultKind): void {
    const fault = new Fault(problem, undefined, kind);
    if (!this.options.salvage) throw fault;
    this.visitor.damage?.(this.damageFor(fault, this.input.baseBytes + this.input.mark));
  }

  private beginSearch(fault: Fault): void {
    const { input } = this;
    const markBytes = input.baseBytes + input.mark;
    this.body ??= this.beginBody(this.format);
    const { body } = this;
    this.isDamaged = true;
    this.damage = this.damageFor(fault, body.key.offsetBytes);
    if (body.isInKey) {
      body.key.sizeBytes = markBytes - body.key.offsetBytes;
      this.checkedVisitor.cutKey?.(body.key);
    }
    this.finder?.begin(body.key.offsetBytes);
    body.reset();
  }

  private resume(damage: DamageRecord): boolean {
    if (!this.finder?.find()) return false;
    this.damage = undefined;
    this.input.wantedBytes = 0;
    const lostToBytes = this.offsetBytes;
    const lostFromBytes = this.finder.startOfKeyAround(lostToBytes) ?? Math.min(damage.lostFromBytes, lostToBytes);
    this.visitor.damage?.({ ...damage, lostFromBytes, lostToBytes });
    if (this.offsetBytes >= this.input.limitBytes) this.checksum = "missing";
    return true;
  }

  private get keyName(): string | undefined {
    return this.body?.isInKey ? this.body.key.name.toByteString() : undefined;
  }

  private damageFor(fault: Fault, lostFromBytes: number): DamageRecord {
    const error = this.errorFor(new Fault(fault.problem)) as CorruptFileError;
    const db = this.body?.key.db ?? 0;
    return {
      kind: "damage",
      cause: fault.kind,
      error,
      db,
      key: this.keyName,
      lostFromBytes,
      lostToBytes: lostFromBytes,
    };
  }

  private errorFor({ problem, nextStepIfUnsupported }: Fault): CorruptFileError | UnsupportedFileError {
    const { keyName, input } = this;
    const where = keyName === undefined ? "" : ` (key ${quoteBytes(keyName, 100)} in db ${this.body?.key.db})`;
    const ErrorClass = nextStepIfUnsupported === undefined ? CorruptFileError : UnsupportedFileError;
    const offsetBytes = input.baseBytes + input.mark;
    return new ErrorClass(problem + where, this.options.file, offsetBytes, nextStepIfUnsupported ?? NEXT_STEP);
  }
}

/** Reads `source` up to the end of the RDB in it. */
export async function parseRdb(source: ByteSource, visitor: RdbVisitor, options: ParseOptions): Promise<RdbEnd> {
  const parser = new RdbParser(visitor, options);
  for await (const chunk of borrowChunks(source)) {
    parser.push(chunk);
    if (parser.isDone) break;
  }
  return parser.finish();
}
