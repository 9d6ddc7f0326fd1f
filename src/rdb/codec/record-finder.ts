/**
 * Finds where records start again after damage.
 *
 * Records carry no mark and no length, so this is a judgement: an offset is taken for a start when several keys in a row
 * can be read from it. Names that are plain text count double, since chance seldom makes one. But the items of a large
 * hash or array are text too, and two or three in a row often read as keys. So a short run convinces only if its names
 * start like those of keys already read.
 * Damage often shows late, after a wrong length has swallowed sound keys, so the search starts a few keys back.
 */
import { isUtf8 } from "node:buffer";
import { toBuffer } from "../../base/bytes.js";
import { BodyReader } from "./body-reader.js";
import { Fault, fail, NEED_MORE } from "./fault.js";
import { CHECKSUM_BYTES, FIRST_VERSION_WITH_CHECKSUM, Opcode, type RdbFormat } from "./format.js";
import { RdbInput } from "./input.js";
import type { Span } from "./span.js";
import { layoutOf } from "./value-reader.js";
import type { VisitedKey } from "./visitor.js";

/** How far one trial reads. */
const TRIAL_BYTES = 1024 * 1024;
/** How far before a fault a search may start, in bytes and in keys. */
const LOOK_BACK_BYTES = 64 * 1024;
const LOOK_BACK_KEYS = 8;
const STEPS_PER_SEARCHED_BYTE = 64;
const MAX_SAVED_STEPS = 2 * TRIAL_BYTES;
const CONVINCING_POINTS = 16;
const POINTS = { familiar: 8, text: 2, other: 1 } as const;
const MAX_KNOWN_STARTS = 1024;
const MAX_TEXT_NAME_BYTES = 256;
const MAX_LIKELY_DEADLINE_MS = 2 ** 48;
const USUAL_DATABASE_COUNT = 16;
const CONVINCED: unique symbol = Symbol("convinced");

const LIKELY_OPCODES: readonly number[] = [
  Opcode.deadlineMs,
  Opcode.idle,
  Opcode.frequency,
  Opcode.keyMetadata,
  Opcode.selectDb,
  Opcode.aux,
  Opcode.functionLibrary,
  Opcode.end,
];

const isText = (name: string): boolean => /^[ -~\x80-\xff]+$/.test(name) && isUtf8(toBuffer(name));

/** A name's first three bytes. */
const startOf = ({ bytes, start, length }: Span): number =>
  length < 3 ? -1 : (bytes[start] << 16) | (bytes[start + 1] << 8) | bytes[start + 2];

export const trailerBytesOf = ({ version }: RdbFormat): number =>
  version >= FIRST_VERSION_WITH_CHECKSUM ? 1 + CHECKSUM_BYTES : 1;

/** Whether the end mark at which `input` stands is followed by the end of the file, or by an AOF's first line. */
export function isLikelyEnd(input: RdbInput, format: RdbFormat): boolean {
  const after = trailerBytesOf(format);
  if (input.peek(after) === -1) return input.peek(after - 1) !== -1;
  const next = Array.from({ length: 6 }, (_, i) => String.fromCharCode(input.peek(after + i))).join("");
  return /^(?:\*\d{1,3}\r\n|#[A-Z]+:)/.test(next);
}

/** Lets all trials together take only so many steps for each byte searched, so that no content makes a search quadratic. */
class TrialInput extends RdbInput {
  private stepsLeft = MAX_SAVED_STEPS;

  earnSteps(): void {
    this.stepsLeft = Math.min(this.stepsLeft + STEPS_PER_SEARCHED_BYTE, MAX_SAVED_STEPS);
  }

  override byte(): number {
    if (this.stepsLeft === 0) fail("the trial takes too long");
    this.stepsLeft--;
    return super.byte();
  }
}

export class RecordFinder {
  private readonly trial = new TrialInput();
  private readonly reader: BodyReader;
  private points = 0;
  private textNameCount = 0;
  private nameCount = 0;
  private firstNamePoints = 0;
  private firstKeyEnd = 0;
  private readonly knownStarts = new Set<number>();
  /** File offsets of the last few keys that were read, in a ring, since every key of a sound file passes through. */
  private readonly recentStarts = new Float64Array(LOOK_BACK_KEYS).fill(Number.POSITIVE_INFINITY);
  private readonly recentEnds = new Float64Array(LOOK_BACK_KEYS).fill(Number.POSITIVE_INFINITY);
  private nextRecentSlot = 0;
  private faultAtBytes = 0;
  /** Each search starts after the place that the last one found, so that salvage always ends. */
  private foundAtBytes = 0;

  constructor(
    private readonly input: RdbInput,
    private readonly format: RdbFormat,
  ) {
    input.keptBytes = LOOK_BACK_BYTES;
    this.reader = new BodyReader(
      this.trial,
      {
        aux: (name) => isText(name) || fail("unlikely"),
        functionLibrary: (code) => code.startsWith("#!") || fail("unlikely"),
        beginKey: (key) => this.judgeKey(key),
        endKey: () => this.countKey(),
      },
      format,
    );
  }

  noteKey({ name, offsetBytes, sizeBytes }: VisitedKey): void {
    if (name.length >= 3 && this.knownStarts.size < MAX_KNOWN_STARTS) this.knownStarts.add(startOf(name));
    const slot = this.nextRecentSlot;
    this.recentStarts[slot] = offsetBytes;
    this.recentEnds[slot] = offsetBytes + sizeBytes;
    this.nextRecentSlot = (slot + 1) % LOOK_BACK_KEYS;
  }

  /** Where the key that was read across this offset starts, if there is one. */
  startOfKeyAround(offsetBytes: number): number | undefined {
    return this.recentStarts.find((start, slot) => start < offsetBytes && offsetBytes < this.recentEnds[slot]);
  }

  /** Prepares a search for after a fault in the current step, in the record that starts at `recordStartBytes`. */
  begin(recordStartBytes: number): void {
    const { input } = this;
    this.faultAtBytes = input.baseBytes + input.mark;
    const earliestBytes = Math.min(...this.recentStarts, recordStartBytes);
    const startBytes = Math.max(earliestBytes, this.faultAtBytes - LOOK_BACK_BYTES, this.foundAtBytes) + 1;
    input.at = Math.min(Math.max(startBytes - input.baseBytes, 0), input.end);
  }

  /** Moves the input on. Returns true once it stands at a record or at the end of the file, and false for more bytes. */
  find(): boolean {
    const { input } = this;
    const hasAll = input.baseBytes + input.end >= input.limitBytes;
    for (const last = hasAll ? input.end : input.end - 2 * TRIAL_BYTES; input.at < last; input.at++) {
      if (!this.startsRecords(input.at)) continue;
      if (input.offsetBytes <= this.faultAtBytes && !this.wasSwallowed()) continue;
      if (this.firstNamePoints < POINTS.familiar) input.at = this.betterStartWithin(input.at, this.firstKeyEnd);
      this.foundAtBytes = input.offsetBytes;
      return true;
    }
    input.wantedBytes = input.offsetBytes + 3 * TRIAL_BYTES;
    return hasAll;
  }

  /** Whether the trial's keys, in bytes that have been read once, are both new and convincing. */
  private wasSwallowed(): boolean {
    const endBytes = this.input.baseBytes + this.firstKeyEnd;
    const wasRead = this.recentEnds.includes(endBytes);
    return this.firstNamePoints >= POINTS.text && this.textNameCount > 1 && !wasRead;
  }

  /** A false key can swallow true ones, and end by chance where one of them does. */
  private betterStartWithin(start: number, end: number): number {
    const pointsToBeat = this.firstNamePoints;
    for (let at = start + 1; at < end; at++)
      if (this.startsRecords(at) && this.firstNamePoints > pointsToBeat) return at;
    return start;
  }

  private startsRecords(start: number): boolean {
    const { input, trial, format } = this;
    const first = input.bytes[start];
    trial.earnSteps();
    const isOldDeadline = first === Opcode.deadlineSeconds && format.version < 3;
    if (layoutOf(first, format) === undefined && !LIKELY_OPCODES.includes(first) && !isOldDeadline) return false;
    if (layoutOf(first, format) !== undefined && input.bytes[start + 1] === 0) return false; // Quick through zeros.
    trial.view(input.bytes, start, Math.min(input.end, start + TRIAL_BYTES));
    trial.limitBytes = input.limitBytes - input.baseBytes;
    this.points = this.nameCount = this.textNameCount = this.firstNamePoints = this.firstKeyEnd = 0;
    this.reader.reset();
    this.reader.key.db = 0;
    try {
      if (this.reader.read()) return isLikelyEnd(trial, format);
      return this.nameCount > 0 && this.textNameCount === this.nameCount; // A value too large to see the end of.
    } catch (thrown) {
      if (thrown === CONVINCED) return true;
      if (thrown !== NEED_MORE && !(thrown instanceof Fault)) throw thrown;
      return false;
    }
  }

  private judgeKey({ name, db, expiresAtMs = 0 }: VisitedKey): void {
    const isLikelyDb = db < USUAL_DATABASE_COUNT || this.nameCount > 0;
    if (name.length === 0 || !isLikelyDb || expiresAtMs < 0 || expiresAtMs > MAX_LIKELY_DEADLINE_MS) fail("unlikely");
    const hasTextName = name.length <= MAX_TEXT_NAME_BYTES && isText(name.toByteString());
    const points = POINTS[hasTextName ? (this.knownStarts.has(startOf(name)) ? "familiar" : "text") : "other"];
    if (this.nameCount++ === 0) this.firstNamePoints = points;
    if (hasTextName) this.textNameCount++;
    this.points += points;
  }

  private countKey(): void {
    if (this.nameCount === 1) this.firstKeyEnd = this.trial.at;
    if (this.points >= CONVINCING_POINTS) throw CONVINCED;
  }
}
