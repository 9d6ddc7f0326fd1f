/** From the engine's runs (engine/values/collections/run.ts) to a file's items. */
import { putWords } from "../../base/byte-writer.js";
import type { RawBuffer } from "../../base/bytes.js";
import { ValueType } from "../../engine/keyspace/entry.js";
import { wordsOf } from "../../engine/memory/mapped-bytes.js";
import {
  EMPTY_RUN_BYTES,
  LONG_NAME,
  LONG_NAME_PREFIX_BYTES,
  OFFSET_BYTES,
  type SortKey,
} from "../../engine/values/collections/run.js";
import type { RdbEncoder } from "../codec/encoder.js";
import { MAX_INT32_CHARS } from "../codec/span.js";
import { copyShort, Draft } from "./draft.js";

/** A string of up to this many bytes has a length of one byte, and is never compressed. */
const MAX_PLAIN_BYTES = 63;
const DIGIT_NINE = 0x39;

let sharedCopy: Draft | undefined;

/** Writes the items of runs. Each is first copied out of its page, which is slow to read a byte at a time. */
export class RunWriter {
  private page: RawBuffer | undefined = undefined;
  private pageWords: Int32Array = new Int32Array(0);

  constructor(private readonly encoder: RdbEncoder) {}

  /** The run lies in `page` and has at most MAX_SMALL_BYTES. One that is a whole value starts with its count. */
  write(type: ValueType, sortKey: SortKey, page: RawBuffer, start: number, end: number, isWhole: boolean): void {
    const { encoder } = this;
    sharedCopy ??= new Draft();
    const copy = sharedCopy;
    const { view } = copy;
    if (page !== this.page) [this.page, this.pageWords] = [page, wordsOf(page)];
    const runEnd = putWords(view, 0, this.pageWords, start, end);
    const count = view.getUint16(0, true);
    const slotBytes = OFFSET_BYTES + sortKey;
    const recordsStart = EMPTY_RUN_BYTES + count * slotBytes;
    if (isWhole) encoder.length(count);
    for (let slot = EMPTY_RUN_BYTES, at = recordsStart; slot < recordsStart; slot += slotBytes) {
      const nextSlot = slot + slotBytes;
      const next =
        nextSlot === recordsStart ? runEnd : recordsStart + view.getUint16(nextSlot + slotBytes - OFFSET_BYTES, true);
      const first = view.getUint8(at);
      const nameStart = first < LONG_NAME ? at + 1 : at + LONG_NAME_PREFIX_BYTES;
      const nameEnd = nameStart + (first < LONG_NAME ? first : view.getInt32(at + 1, true));
      this.string(copy, nameStart, nameEnd);
      if (type === ValueType.hash) this.string(copy, nameEnd, next);
      else if (type === ValueType.zset) encoder.double(view.getFloat64(slot, true));
      at = next;
    }
  }

  /** A short cut for what can only take the plain form. */
  private string({ bytes, view }: Draft, start: number, end: number): void {
    const lengthBytes = end - start;
    if (
      lengthBytes < 4 ||
      lengthBytes > MAX_PLAIN_BYTES ||
      (lengthBytes <= MAX_INT32_CHARS && bytes[start] <= DIGIT_NINE)
    ) {
      this.encoder.string(bytes, start, end);
      return;
    }
    const { out } = this.encoder;
    const target = out.reserveView(MAX_PLAIN_BYTES + 1);
    target.setUint8(out.length, lengthBytes);
    copyShort(view, start, lengthBytes, target, out.length + 1);
    out.length += lengthBytes + 1;
  }
}
