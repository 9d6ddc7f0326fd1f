/** Reads an RDB file as plain records, with large values in pieces. */
import type { ByteString } from "../../base/bytes.js";
import { type ByteSource, borrowChunks } from "./byte-flow.js";
import type { RdbFormat } from "./format.js";
import { type ParseOptions, RdbParser } from "./parser.js";
import type {
  ArrayIndex,
  DamageRecord,
  KeyRecord,
  RdbRecord,
  StreamEntry,
  StreamGroup,
  StreamIdempotence,
  StreamMeta,
} from "./records.js";
import type { Span } from "./span.js";
import type { RdbVisitor, VisitedKey } from "./visitor.js";

export interface ReadOptions extends ParseOptions {
  /** Keys that it turns down are verified and left out, and no strings are made of them. */
  readonly keep?: (key: VisitedKey) => boolean;
}

/** A piece ends once it weighs this much. Each item weighs its bytes, and some more for being an object. */
const PIECE_WEIGHT = 64 * 1024;
const ITEM_WEIGHT = 32;
/** The input behind one batch. Small, so that a batch dies young even where compression packs it tightly. */
const BATCH_INPUT_BYTES = 32 * 1024;

type Mutable<T> = { -readonly [Name in keyof T]: T[Name] };

class RecordCollector implements RdbVisitor {
  records: RdbRecord[] = [];
  /** Undefined for a key that is left out. */
  private key: VisitedKey | undefined = undefined;
  private name: ByteString = "";
  private isFirst = true;
  private items: unknown[] = [];
  private weight = 0;
  private value: ByteString | Uint8Array | undefined = undefined;
  private meta: StreamMeta | undefined = undefined;
  private groups: StreamGroup[] = [];
  private idempotence: StreamIdempotence | undefined = undefined;
  private lastInsertedIndex: ArrayIndex | undefined = undefined;

  constructor(
    private readonly keep: ReadOptions["keep"],
    private readonly offsetBytes: () => number,
  ) {}

  header(format: RdbFormat): void {
    this.records.push({ kind: "header", ...format });
  }

  aux(name: ByteString, value: ByteString): void {
    // KeyDB's member deadlines follow their key. Where that was left out, they would pass to the key before it.
    if (this.isFirst && name.startsWith("keydb-subexpire-")) return;
    this.records.push({ kind: "aux", name, value });
  }

  functionLibrary(code: ByteString): void {
    this.records.push({ kind: "function", code });
  }

  moduleAux(bytes: Uint8Array): void {
    this.records.push({ kind: "moduleAux", bytes });
  }

  damage(damage: DamageRecord): void {
    this.records.push(damage);
  }

  beginKey(key: VisitedKey): void {
    this.key = this.keep === undefined || this.keep(key) ? key : undefined;
    if (this.key !== undefined) this.name = key.name.toByteString();
    this.isFirst = true;
    this.value = this.meta = this.idempotence = this.lastInsertedIndex = undefined;
    if (key.type === "stream") this.groups = [];
  }

  string(value: Span): void {
    if (this.key !== undefined) this.value = value.toByteString();
  }

  moduleValue(bytes: Uint8Array): void {
    this.value = bytes;
  }

  item(item: Span): void {
    if (this.key !== undefined) this.add(item.toByteString(), item.length);
  }

  field(field: Span, value: Span, expiresAtMs: number | undefined): void {
    if (this.key === undefined) return;
    const pair = [field.toByteString(), value.toByteString()];
    this.add(expiresAtMs === undefined ? pair : [...pair, expiresAtMs], field.length + value.length);
  }

  scoredMember(member: Span, score: number): void {
    if (this.key !== undefined) this.add([member.toByteString(), score], member.length);
  }

  streamEntry(entry: StreamEntry): void {
    if (this.key === undefined) return;
    const weight = entry.fields.reduce((sum, text) => sum + text.length + ITEM_WEIGHT, 0);
    this.add(entry, weight);
  }

  streamMeta(meta: StreamMeta): void {
    this.meta = meta;
  }

  streamGroup(group: StreamGroup): void {
    this.groups.push(group);
  }

  streamIdempotence(idempotence: StreamIdempotence): void {
    this.idempotence = idempotence;
  }

  arrayLastInserted(index: ArrayIndex): void {
    this.lastInsertedIndex = index;
  }

  arrayElement(index: ArrayIndex, value: Span): void {
    if (this.key !== undefined) this.add([index, value.toByteString()], value.length);
  }

  endKey(): void {
    this.endPiece(true, false);
  }

  cutKey(): void {
    this.endPiece(true, true);
  }

  private add(item: unknown, weight: number): void {
    if (this.weight >= PIECE_WEIGHT) this.endPiece(false, false);
    this.items.push(item);
    this.weight += weight + ITEM_WEIGHT;
  }

  private endPiece(isLast: boolean, isCut: boolean): void {
    const { key } = this;
    if (key === undefined || (this.items.length === 0 && this.value === undefined && this.meta === undefined)) return;
    const record = {
      kind: "key",
      db: key.db,
      key: this.name,
      type: key.type,
      encoding: key.encoding,
      expiresAtMs: key.expiresAtMs,
      idleSeconds: key.idleSeconds,
      frequency: key.frequency,
      metadata: key.metadata,
      offsetBytes: key.offsetBytes,
      sizeBytes: isLast ? key.sizeBytes : this.offsetBytes() - key.offsetBytes,
      isFirst: this.isFirst,
      isLast,
      isCut,
    } as Mutable<KeyRecord>;
    if (record.type === "string") record.value = this.value as ByteString;
    else if (record.type === "module") record.bytes = this.value as Uint8Array;
    else {
      record.items = this.items as never[];
      if (record.type === "hash") record.hasFieldDeadlines = key.hasFieldDeadlines;
      if (record.type === "array") record.lastInsertedIndex = this.lastInsertedIndex;
      if (record.type === "stream" && isLast) {
        Object.assign(record, { meta: this.meta, groups: this.groups, idempotence: this.idempotence });
      }
      this.items = [];
      this.weight = 0;
    }
    this.records.push(record);
    this.isFirst = false;
  }
}

/**
 * Gives the file's records in batches, the last of which ends with an EndRecord. What precedes a fault is given before
 * it is thrown. An empty collection is left out, as Redis leaves it out.
 */
export async function* readRdbRecords(source: ByteSource, options: ReadOptions): AsyncGenerator<RdbRecord[], void> {
  const collector = new RecordCollector(options.keep, (): number => parser.offsetBytes);
  const parser = new RdbParser(collector, options);
  try {
    for await (const chunk of borrowChunks(source)) {
      for (let at = 0; at < chunk.length; at += BATCH_INPUT_BYTES) {
        parser.push(chunk.subarray(at, at + BATCH_INPUT_BYTES));
        if (collector.records.length > 0) yield collector.records.splice(0);
      }
      if (parser.isDone) break;
    }
    const end = parser.finish();
    collector.records.push({ kind: "end", ...end });
  } catch (error) {
    if (collector.records.length > 0) yield collector.records;
    throw error;
  }
  yield collector.records;
}

/** Joins all the pieces of one key. */
export function wholeKey(pieces: readonly KeyRecord[]): KeyRecord {
  const last = pieces[pieces.length - 1];
  if (pieces.length === 1) return last;
  const items = pieces.flatMap((piece): readonly unknown[] => ("items" in piece ? piece.items : []));
  return { ...last, isFirst: true, items } as KeyRecord;
}
