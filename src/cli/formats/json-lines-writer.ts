/** One JSON object for each key. A line is written as its pieces come, so no key has to fit in memory. */

import { isUtf8 } from "node:buffer";
import { StringDecoder } from "node:string_decoder";
import { type ByteString, toBuffer, toByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { formatStreamId } from "../../base/stream-id.js";
import type {
  HashField,
  KeyPiece,
  StreamEntry,
  StreamGroup,
  StreamIdempotence,
  StreamMeta,
} from "../../rdb/codec/records.js";
import type { Output } from "../io/output.js";
import { safeJson, utf8TextOf } from "../text/safe-text.js";
import { type Content, type ContentWriter, jsonInteger, looksLikeSeconds } from "./content.js";

const NEEDS_NO_ESCAPE = /^[ !#-[\]-~]*$/;
/** A multiple of 3, so that slices of base64 join. */
const SLICE_BYTES = 3 * 2 ** 16;

/** Bytes in JSON: a string where they are UTF-8. */
export const jsonBytes = (bytes: ByteString): string | { base64: string } =>
  utf8TextOf(bytes) ?? { base64: toBuffer(bytes).toString("base64") };

const bytesJson = (bytes: ByteString): string =>
  NEEDS_NO_ESCAPE.test(bytes) ? `"${bytes}"` : safeJson(jsonBytes(bytes));

function scoreJson(score: number): string {
  if (Number.isFinite(score)) return Object.is(score, -0) ? "-0" : String(score);
  return score > 0 ? '"inf"' : '"-inf"';
}

/** In quotes where a reader would round it, or take it for a slip. */
const deadlineJson = (ms: Int64): string => (typeof ms === "bigint" || looksLikeSeconds(ms) ? `"${ms}"` : String(ms));

const fieldJson = ([field, value, expiresAtMs]: HashField): string =>
  `[${bytesJson(field)},${bytesJson(value)}${expiresAtMs === undefined ? "" : `,${deadlineJson(expiresAtMs)}`}]`;

function entryJson({ id, fields }: StreamEntry): string {
  const pairs: string[] = [];
  for (let at = 0; at < fields.length; at += 2) pairs.push(fieldJson([fields[at], fields[at + 1]]));
  return `["${formatStreamId(id)}",[${pairs.join(",")}]]`;
}

function itemsJson(piece: KeyPiece): string[] {
  switch (piece.type) {
    case "list":
    case "set":
      return piece.items.map(bytesJson);
    case "hash":
      return piece.items.map(fieldJson);
    case "zset":
      return piece.items.map(([member, score]) => `[${bytesJson(member)},${scoreJson(score)}]`);
    case "stream":
      return piece.items.map(entryJson);
    case "array":
      return piece.items.map(([index, value]) => `[${JSON.stringify(jsonInteger(index))},${bytesJson(value)}]`);
    default:
      return [];
  }
}

const idempotenceOf = ({
  durationSeconds,
  maxSize,
  producers,
  addedCount,
  duplicateCount,
}: StreamIdempotence): object => ({
  durationSeconds,
  maxSize,
  addedCount: jsonInteger(addedCount),
  duplicateCount: jsonInteger(duplicateCount),
  producers: producers.map(({ name, messages }) => ({
    name: jsonBytes(name),
    messages: messages.map(([messageId, entryId]) => [jsonBytes(messageId), formatStreamId(entryId)]),
  })),
});

/** A stream apart from its entries. */
const streamStateOf = (meta: StreamMeta, groups: readonly StreamGroup[], idempotence?: StreamIdempotence): object => ({
  lastId: formatStreamId(meta.lastId),
  firstId: formatStreamId(meta.firstId),
  maxDeletedId: formatStreamId(meta.maxDeletedId),
  entriesAdded: jsonInteger(meta.entriesAdded),
  groups: groups.map((group) => ({
    name: jsonBytes(group.name),
    lastId: formatStreamId(group.lastId),
    entriesRead: jsonInteger(group.entriesRead),
    pending: group.pending.map(({ id, consumer, deliveredAtMs, deliveryCount }) => [
      formatStreamId(id),
      jsonBytes(consumer),
      jsonInteger(deliveredAtMs),
      jsonInteger(deliveryCount),
    ]),
    consumers: group.consumers.map(({ name, seenAtMs, activeAtMs }) => ({
      name: jsonBytes(name),
      seenAtMs: jsonInteger(seenAtMs),
      // Where it is absent, Redis takes the other time for it.
      activeAtMs: activeAtMs === undefined || activeAtMs === seenAtMs ? undefined : jsonInteger(activeAtMs),
    })),
    released: group.released?.map(({ id, deliveredAtMs, deliveryCount }) => [
      formatStreamId(id),
      jsonInteger(deliveredAtMs),
      jsonInteger(deliveryCount),
    ]),
  })),
  idempotence: idempotence && idempotenceOf(idempotence),
});

const OPENERS: Readonly<Record<string, string>> = { stream: '{"entries":[', array: '{"elements":[' };

/** What ends a value after its items. */
function closerOf(last: KeyPiece): string {
  if (last.type === "stream") {
    return `],${safeJson(streamStateOf(last.meta as StreamMeta, last.groups ?? [], last.idempotence)).slice(1)}`;
  }
  if (last.type !== "array") return "]";
  const index = last.lastInsertedIndex;
  return index === undefined ? "]}" : `],"lastInsertedIndex":${JSON.stringify(jsonInteger(index))}}`;
}

export class JsonLinesWriter implements ContentWriter {
  private hasItems = false;

  /** `isLossless` adds what is not a key's content: its usage, and lines for functions and module metadata. */
  constructor(
    private readonly output: Output,
    private readonly isLossless: boolean,
  ) {}

  write(batch: readonly Content[]): void {
    for (const record of batch) {
      if (record.kind === "key") this.writePiece(record);
      else if (this.isLossless && (record.kind === "function" || record.kind === "moduleAux")) {
        const value = record.kind === "function" ? record.code : toByteString(record.bytes);
        this.output.text(`{"type":"${record.kind}","value":${bytesJson(value)}}\n`);
      }
    }
  }

  private writePiece(piece: KeyPiece): void {
    const { output } = this;
    if (piece.type === "string" || piece.type === "module") {
      const value = piece.type === "string" ? piece.value : toByteString(piece.bytes);
      if (value.length <= SLICE_BYTES) output.text(`${this.head(piece)}${bytesJson(value)}}\n`);
      else this.writeLongValue(piece, toBuffer(value));
      return;
    }
    let text = "";
    if (piece.isFirst) {
      text = this.head(piece) + (OPENERS[piece.type] ?? "[");
      this.hasItems = false;
    }
    if (piece.items.length > 0) {
      text += (this.hasItems ? "," : "") + itemsJson(piece).join(",");
      this.hasItems = true;
    }
    output.text(piece.isLast ? `${text}${closerOf(piece)}}\n` : text);
  }

  private head({ db, key, type, expiresAtMs, idleSeconds, frequency, metadata }: KeyPiece): string {
    let text = `{"db":${db},"key":${bytesJson(key)},"type":"${type}"`;
    if (expiresAtMs !== undefined) text += `,"expiresAtMs":${deadlineJson(expiresAtMs)}`;
    if (this.isLossless && idleSeconds !== undefined) text += `,"idleSeconds":${idleSeconds}`;
    if (this.isLossless && frequency !== undefined) text += `,"frequency":${frequency}`;
    if (metadata !== undefined) text += `,"metadata":${bytesJson(toByteString(metadata))}`;
    return `${text},"value":`;
  }

  /** Escaped all at once, a value could outgrow the longest string there is. */
  private writeLongValue(piece: KeyPiece, value: Buffer): void {
    const isText = isUtf8(value);
    const decoder = new StringDecoder(isText ? "utf8" : "base64");
    this.output.text(this.head(piece) + (isText ? '"' : '{"base64":"'));
    for (let at = 0; at < value.length; at += SLICE_BYTES) {
      this.output.text(safeJson(decoder.write(value.subarray(at, at + SLICE_BYTES))).slice(1, -1));
    }
    this.output.text(decoder.end() + (isText ? '"}\n' : '"}}\n'));
  }
}
