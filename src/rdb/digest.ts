/** A short stand-in for a key's contents, the same whatever the file's encoding and order. */
import type { ByteString } from "../base/bytes.js";
import { toByteString } from "../base/bytes.js";
import { formatStreamId } from "../base/stream-id.js";
import { libraryNameOf } from "../commands/scripts/header.js";
import { fingerprint, takeFingerprint } from "./codec/fingerprints.js";
import type { KeyPiece, RdbRecord, StreamGroup, StreamIdempotence } from "./codec/records.js";
import { Span } from "./codec/span.js";
import { ASSUMED_IDEMPOTENCE } from "./codec/stream-history.js";

/** Stands for the database of a function library, which has none. */
export const NO_DB = -1;
const MAX_PREVIEW_BYTES = 40;
const scratch = new Span();

export interface Digest {
  readonly type: string;
  /** For a string, its bytes. */
  readonly size: number;
  readonly hash: string;
  readonly fieldDeadlineHash: string;
  /** Decimal, or "" for none. */
  readonly expiresAtMs: string;
  /** The start of a string. */
  readonly preview: ByteString;
}

export interface DigestedKey extends Digest {
  readonly db: number;
  readonly key: ByteString;
}

/** The sum of its items' 64-bit hashes, so that their order does not count. Where it should, an item includes its place. */
export class ItemSum {
  private low = 0;
  private high = 0;

  add(...parts: readonly ByteString[]): void {
    fingerprint.fill(0);
    for (const part of parts) takeFingerprint(scratch.setByteString(part), fingerprint[0], fingerprint[1]);
    this.low = (this.low + fingerprint[0]) | 0;
    this.high = (this.high + fingerprint[1]) | 0;
  }

  take(): string {
    const text = this.low === 0 && this.high === 0 ? "" : `${this.low.toString(36)}.${this.high.toString(36)}`;
    this.low = this.high = 0;
    return text;
  }
}

export class Digester {
  private readonly items = new ItemSum();
  private readonly fieldDeadlines = new ItemSum();
  private size = 0;

  /** Gives the digest once the record completes a key or a function library. */
  take(record: RdbRecord | KeyPiece): DigestedKey | undefined {
    if (record.kind === "function") {
      this.items.add(record.code);
      return this.finish(NO_DB, libraryNameOf(record.code), "function", "", "");
    }
    if (record.kind !== "key") return undefined;
    this.addItems(record);
    this.size += record.type === "string" ? record.value.length : "items" in record ? record.items.length : 1;
    if (!record.isLast) return undefined;
    if (record.metadata !== undefined) this.items.add("metadata", "", toByteString(record.metadata));
    const preview = record.type === "string" ? record.value.slice(0, MAX_PREVIEW_BYTES) : "";
    return this.finish(record.db, record.key, record.type, String(record.expiresAtMs ?? ""), preview);
  }

  private finish(db: number, key: ByteString, type: string, expiresAtMs: string, preview: ByteString): DigestedKey {
    const { size } = this;
    this.size = 0;
    const hashes = { hash: this.items.take(), fieldDeadlineHash: this.fieldDeadlines.take() };
    return { db, key, type, size, expiresAtMs, preview, ...hashes };
  }

  private addItems(piece: KeyPiece): void {
    const { items } = this;
    switch (piece.type) {
      case "string":
        if (piece.value.length > MAX_PREVIEW_BYTES) items.add(piece.value);
        break;
      case "module":
        items.add(toByteString(piece.bytes));
        break;
      case "list":
        for (const [at, item] of piece.items.entries()) items.add(String(this.size + at), item);
        break;
      case "set":
        for (const member of piece.items) items.add(member);
        break;
      case "zset":
        for (const [member, score] of piece.items) items.add(member, String(score));
        break;
      case "hash":
        for (const [field, value, deadlineMs] of piece.items) {
          items.add(field, value);
          if (deadlineMs !== undefined) this.fieldDeadlines.add(field, String(deadlineMs));
        }
        break;
      case "array":
        for (const [index, value] of piece.items) items.add(String(index), value);
        if (piece.isLast) items.add(String(piece.lastInsertedIndex));
        break;
      case "stream":
        for (const { id, fields } of piece.items) {
          const idText = formatStreamId(id);
          for (const [at, text] of fields.entries()) items.add(idText, String(at), text);
        }
        if (piece.meta !== undefined) items.add(formatStreamId(piece.meta.lastId));
        for (const group of piece.groups ?? []) this.addGroup(group);
        if (piece.isLast) this.addIdempotence(piece.idempotence ?? ASSUMED_IDEMPOTENCE);
    }
  }

  /** Times and counters are left out: Redis's own replay does not restore them, and old versions do not store them. */
  private addGroup({ name, lastId, consumers, pending, released = [] }: StreamGroup): void {
    this.items.add("group", name, formatStreamId(lastId));
    for (const consumer of consumers) this.items.add("consumer", name, consumer.name);
    for (const { id, consumer } of pending) this.items.add("pending", name, formatStreamId(id), consumer);
    for (const { id } of released) this.items.add("released", name, formatStreamId(id));
  }

  private addIdempotence({ durationSeconds, maxSize, producers }: StreamIdempotence): void {
    this.items.add("idempotence", String(durationSeconds), String(maxSize), "");
    for (const { name, messages } of producers) {
      for (const [messageId, id] of messages) this.items.add("message", name, messageId, formatStreamId(id));
    }
  }
}
