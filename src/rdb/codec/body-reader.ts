/** Reads the records between a file's magic and its end mark. */
import { Fault, fail, NEED_MORE } from "./fault.js";
import { describeFormat, isNewerThanKnown, Opcode, type RdbFormat, TypeId } from "./format.js";
import type { RdbInput, Reading } from "./input.js";
import { readKeyMetadata, readModuleData } from "./module-data.js";
import { layoutOf, type ValueLayout, ValueReader } from "./value-reader.js";
import { type RdbVisitor, VisitedKey } from "./visitor.js";

/** Far more than any server has, and far fewer than a Map can hold. */
const MAX_ANNOUNCED_DATABASES = 2 ** 16;

export class BodyReader {
  readonly key = new VisitedKey();
  readonly announcedKeys = new Map<number, number>();
  /** Set from `beginKey` to `endKey`. */
  private layout: ValueLayout | undefined = undefined;
  /** The rest of a value or a record that takes several steps. */
  private reading: Reading | undefined = undefined;
  /** Whether a deadline, a usage figure or metadata is waiting for its key. */
  private hasPrefix = false;
  private readonly values: ValueReader;

  constructor(
    private readonly input: RdbInput,
    private readonly visitor: RdbVisitor,
    private readonly format: RdbFormat,
  ) {
    this.values = new ValueReader(input, visitor, format);
  }

  get isInKey(): boolean {
    return this.layout !== undefined;
  }

  /** Reads what is at hand. Returns true at the end mark, which it leaves unread, and false when it needs more. */
  read(): boolean {
    const { input } = this;
    try {
      this.readToEndMark();
      input.at = input.mark;
      return true;
    } catch (thrown) {
      if (thrown !== NEED_MORE) throw thrown;
      input.at = input.mark;
      if (this.isInKey) this.key.name.detach();
      return false;
    }
  }

  /** Forgets the current record, so that the next byte starts a new one. */
  reset(): void {
    const { key } = this;
    this.layout = this.reading = undefined;
    key.expiresAtMs = key.idleSeconds = key.frequency = key.metadata = undefined;
    this.hasPrefix = false;
  }

  /** Apart from the `catch` around it, which would throw away the loop's optimised code at the end of each chunk. */
  private readToEndMark(): void {
    while (this.readRecord());
  }

  /** Finishes the open record and starts the next. Returns false if that is the end mark. */
  private readRecord(): boolean {
    const { input } = this;
    if (this.layout !== undefined || this.reading !== undefined) this.readRest();
    input.mark = input.at;
    if (!this.hasPrefix) this.key.offsetBytes = input.offsetBytes;
    const first = input.byte();
    const layout = layoutOf(first, this.format);
    if (layout !== undefined) this.beginKey(first, layout);
    else if (first !== Opcode.end) this.readOpcode(first);
    return first !== Opcode.end;
  }

  private beginKey(typeId: number, layout: ValueLayout): void {
    const { input, key } = this;
    input.string(key.name);
    if (key.name.length === 0 && typeId === TypeId.string) this.refuseZeros();
    key.type = layout.type;
    key.encoding = layout.encoding;
    key.hasFieldDeadlines = layout.hasFieldDeadlines;
    this.layout = layout;
    this.visitor.beginKey?.(key);
  }

  /** They would read as the empty key with an empty value, over and over. */
  private refuseZeros(): void {
    if ([0, 1, 2].every((ahead) => this.input.peek(ahead) === 0)) fail("a run of zero bytes stands where a key should");
  }

  private readRest(): void {
    const { input, key } = this;
    input.mark = input.at;
    this.reading ??= this.layout?.read(this.values);
    if (this.reading !== undefined && !this.reading.next().done) throw NEED_MORE;
    this.reading = undefined;
    if (!this.isInKey) return;
    key.sizeBytes = input.offsetBytes - key.offsetBytes;
    this.visitor.endKey?.(key);
    this.reset();
  }

  private readOpcode(opcode: number): void {
    const { input, key } = this;
    if (opcode === Opcode.deadlineMs) key.expiresAtMs = input.int64();
    else if (opcode === Opcode.deadlineSeconds) key.expiresAtMs = input.bytes.readInt32LE(input.take(4)) * 1000;
    else if (opcode === Opcode.idle) key.idleSeconds = input.length();
    else if (opcode === Opcode.frequency) key.frequency = input.byte();
    else if (opcode === Opcode.enterpriseRamLru) this.skipEnterpriseFigure();
    else if (opcode === Opcode.keyMetadata && this.format.flavor === "redis") this.reading = this.readMetadata();
    else {
      this.readFileRecord(opcode);
      return;
    }
    this.hasPrefix = true;
  }

  private readFileRecord(opcode: number): void {
    const { input, visitor } = this;
    if (opcode === Opcode.selectDb) this.key.db = input.length();
    else if (opcode === Opcode.resizeDb) this.readAnnouncement();
    else if (opcode === Opcode.slotInfo) this.skipLengths(3);
    else if (opcode === Opcode.enterpriseSlot) this.skipEnterpriseFigure();
    else if (opcode === Opcode.moduleAux) this.reading = this.readModuleAux();
    else if (opcode === Opcode.valkeySlotImport) {
      input.byteString();
      this.reading = input.counted(() => this.skipLengths(2));
    } else if (opcode === Opcode.aux) {
      const [name, value] = [input.byteString(), input.byteString()];
      visitor.aux?.(name, value);
    } else {
      const code = readFunctionLibrary(input, opcode) ?? this.refuseUnknown(opcode);
      if (opcode === Opcode.preReleaseFunctionLibrary) visitor.oddity?.("preReleaseLibrary");
      visitor.functionLibrary?.(code);
    }
  }

  private refuseUnknown(id: number): never {
    if (!isNewerThanKnown(this.format)) fail(`${id} is neither a type of value nor an opcode`);
    throw new Fault(
      `${describeFormat(this.format)} has a type of value or an opcode, ${id}, that is newer than this ebbdb`,
      "Upgrade ebbdb, or get the keys that it knows with `ebbdb convert --best-effort`.",
    );
  }

  private *readMetadata(): Reading {
    this.key.metadata = yield* readKeyMetadata(this.input);
  }

  private readAnnouncement(): void {
    const keyCount = this.input.length();
    this.skipLengths(1);
    this.visitor.announcedKeys?.(this.key.db, keyCount);
    if (this.announcedKeys.size < MAX_ANNOUNCED_DATABASES) this.announcedKeys.set(this.key.db, keyCount);
  }

  private skipEnterpriseFigure(): void {
    this.skipLengths(1);
    this.visitor.oddity?.("enterpriseOpcode");
  }

  private skipLengths(count: number): void {
    for (let i = 0; i < count; i++) this.input.length();
  }

  private *readModuleAux(): Reading {
    const record = yield* readModuleData(this.input, [Opcode.moduleAux], this.visitor.moduleAux !== undefined);
    this.visitor.moduleAux?.(record);
  }
}

/** The source of a library, or undefined if `opcode` does not start one. */
export function readFunctionLibrary(input: RdbInput, opcode: number): string | undefined {
  if (opcode === Opcode.functionLibrary) return input.byteString();
  if (opcode !== Opcode.preReleaseFunctionLibrary) return undefined;
  const [name, engine] = [input.byteString(), input.byteString()];
  const hasDescription = input.length() !== 0;
  if (hasDescription) input.byteString();
  return `#!${engine} name=${name}\n${input.byteString()}`;
}
