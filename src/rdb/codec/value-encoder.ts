/** Turns the pieces of one value into bytes. The count that precedes the items is known only once they have all come. */
import { ZERO_ID } from "../../base/stream-id.js";
import type { RdbEncoder } from "./encoder.js";
import { TypeId } from "./format.js";
import type { ArrayIndex, HashField, StreamEntry, ValuePiece } from "./records.js";
import { StreamEncoder } from "./stream-encoder.js";
import { assumedMeta } from "./stream-history.js";
import { isAtLeast, VERSION_FOR_ARRAYS, VERSION_FOR_FIELD_DEADLINES } from "./versions.js";

/** Redis's own limits for a node. */
const MAX_NODE_ENTRIES = 100;
const MAX_NODE_BYTES = 4096;

/** The plain layouts, which Redis loads and packs as it sees fit. */
export const PLAIN_TYPE_IDS = {
  string: TypeId.string,
  list: TypeId.list,
  set: TypeId.set,
  zset: TypeId.zset,
  hash: TypeId.hash,
  array: TypeId.array,
  module: TypeId.module,
} as const;

export const hasDeadline = (field: HashField): boolean => field[2] !== undefined;

export class ValueEncoder {
  readonly typeId: number;
  private readonly type: ValuePiece["type"];
  /** Of items, or of a stream's nodes. */
  private count = 0;
  /** For a hash that is written with deadlines: no field is due before this. */
  private readonly earliestMs: number | undefined = undefined;
  private readonly lastInsertedIndex: ArrayIndex | undefined;
  private derivedMeta = assumedMeta(0, ZERO_ID, ZERO_ID);

  /** Items go to `body`. `isWhole` says that `first` is the only piece. */
  constructor(
    private readonly body: RdbEncoder,
    first: ValuePiece,
    isWhole: boolean,
  ) {
    this.type = first.type;
    this.typeId = first.type === "stream" ? new StreamEncoder(body).typeId : PLAIN_TYPE_IDS[first.type];
    this.lastInsertedIndex = first.type === "array" ? first.lastInsertedIndex : undefined;
    if (first.type !== "hash" || !isAtLeast(body.version, VERSION_FOR_FIELD_DEADLINES)) return;
    if (!first.items.some(hasDeadline) && (isWhole || !first.hasFieldDeadlines)) return;
    this.typeId = body.hashWithDeadlinesTypeId;
    this.earliestMs = isWhole ? first.items.reduce((ms, field) => Math.min(ms, field[2] ?? ms), Infinity) : 0;
  }

  /** Redis would pass over such a key, or refuse it. An array is one in a version that has none. */
  get isEmptyCollection(): boolean {
    return this.count === 0 && this.type !== "stream";
  }

  get holdsFieldDeadlines(): boolean {
    return this.earliestMs !== undefined;
  }

  add(piece: ValuePiece, isLast: boolean): void {
    const { body } = this;
    if (piece.type === "stream") {
      this.addEntries(piece.items);
      if (isLast) this.endStream(piece);
      return;
    }
    if (piece.type === "array" && !isAtLeast(body.version, VERSION_FOR_ARRAYS)) return;
    this.count += "items" in piece ? piece.items.length : 1;
    if (piece.type === "string") body.byteString(piece.value);
    else if (piece.type === "module") body.out.bytes(piece.bytes);
    else if (piece.type === "hash") for (const field of piece.items) this.addField(field);
    else if (piece.type === "zset") {
      for (const [member, score] of piece.items) {
        body.byteString(member);
        body.double(score);
      }
    } else if (piece.type === "array") {
      for (const [index, value] of piece.items) {
        body.beforeArrayElement(index);
        body.byteString(value);
      }
    } else for (const item of piece.items) body.byteString(item);
  }

  /** Writes what comes between the key and the body. */
  writeHead(head: RdbEncoder): void {
    if (this.earliestMs !== undefined) head.earliestFieldDeadline(this.earliestMs);
    if (this.type === "array") head.arrayHead(this.count, this.lastInsertedIndex);
    else if (this.type !== "string" && this.type !== "module") head.length(this.count);
  }

  private addField([field, value, expiresAtMs]: HashField): void {
    const { body, earliestMs } = this;
    if (earliestMs !== undefined) body.beforeField(expiresAtMs, earliestMs);
    body.byteString(field);
    body.byteString(value);
    if (earliestMs !== undefined) body.afterField(expiresAtMs);
  }

  private addEntries(entries: readonly StreamEntry[]): void {
    if (entries.length === 0) return;
    const stream = new StreamEncoder(this.body);
    for (let start = 0, end = 0; start < entries.length; start = end) {
      for (let bytes = 0; end < entries.length && end - start < MAX_NODE_ENTRIES && bytes < MAX_NODE_BYTES; end++) {
        for (const text of entries[end].fields) bytes += text.length;
      }
      stream.node(entries.slice(start, end));
      this.count++;
    }
    const { length, firstId } = this.derivedMeta;
    const lastId = entries[entries.length - 1].id;
    this.derivedMeta = assumedMeta(length + entries.length, length === 0 ? entries[0].id : firstId, lastId);
  }

  private endStream({ meta = this.derivedMeta, groups = [], idempotence }: ValuePiece & { type: "stream" }): void {
    const stream = new StreamEncoder(this.body);
    stream.meta({ ...meta, length: this.derivedMeta.length });
    this.body.length(groups.length);
    for (const group of groups) stream.group(group);
    stream.idempotence(idempotence);
  }
}
