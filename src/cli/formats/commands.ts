/** Content as the commands that make it, for an AOF or a running server. */
import { type ByteString, toByteString } from "../../base/bytes.js";
import { formatDouble } from "../../base/double.js";
import { formatStreamId } from "../../base/stream-id.js";
import { NEWEST_REDIS_VERSION, VALKEY_VERSION, type WritableVersion } from "../../rdb/codec/format.js";
import { dumpPayloadOf } from "../../rdb/codec/payload.js";
import type { KeyPiece, StreamEntry, StreamGroup, StreamIdempotence, StreamMeta } from "../../rdb/codec/records.js";
import {
  hasOwnCounters,
  holds,
  isAtLeast,
  lowestVersionFor,
  needsOf,
  VERSION_FOR_ARRAYS,
  VERSION_FOR_FIELD_DEADLINES,
  VERSION_FOR_FUNCTIONS,
  VERSION_FOR_IDEMPOTENCE,
  VERSION_FOR_KEY_METADATA,
  VERSION_FOR_RELEASED_ENTRIES,
  VERSION_FOR_STREAM_COUNTERS,
} from "../../rdb/codec/versions.js";
import type { Loss } from "../../rdb/codec/writer.js";
import { writeCommand } from "../../resp/writer.js";
import type { Output } from "../io/output.js";
import { type Content, type ContentWriter, NOT_A_KEY } from "./content.js";

const ITEMS_PER_COMMAND = 128;
/** A stream is held back up to this weight, in case its groups turn out to need RESTORE. */
const MAX_HELD_STREAM_WEIGHT = 16 * 1024 * 1024;
const ENTRY_WEIGHT = 200;

export interface CommandOptions {
  /** For a server that may have the keys already: each is replaced. */
  readonly replaces: boolean;
  /** Use nothing that is newer than the Redis which writes this RDB version. Default: use what it takes. */
  readonly version?: WritableVersion;
  readonly onLoss: (loss: Loss) => void;
}

type StreamPiece = Extract<KeyPiece, { type: "stream" }>;

class CommandEncoder implements ContentWriter {
  private db: number | undefined = undefined;
  private heldEntries: StreamEntry[] = [];
  private streamWeight = 0;
  /** Whether the current key got its deadline with its RESTORE. */
  private hasDeadline = false;

  constructor(
    private readonly emit: (args: readonly ByteString[]) => void,
    private readonly options: CommandOptions,
  ) {}

  write(batch: readonly Content[]): void {
    const { replaces, onLoss } = this.options;
    for (const record of batch) {
      for (const need of record.kind === "key" || record.kind === "function" ? needsOf(record) : []) {
        if (holds(this.version, need) || this.options.version === undefined) continue;
        onLoss(record.kind === "key" ? { db: record.db, key: record.key, what: need.what } : { what: need.what });
      }
      if (record.kind === "key") this.writePiece(record);
      else if (record.kind === "moduleAux") onLoss({ what: NOT_A_KEY.moduleAux });
      else if (record.kind === "function" && this.allows(VERSION_FOR_FUNCTIONS)) {
        this.emit(["FUNCTION", "LOAD", ...(replaces ? ["REPLACE"] : []), record.code]);
      }
    }
  }

  private get version(): WritableVersion {
    return this.options.version ?? NEWEST_REDIS_VERSION;
  }

  private allows(version: WritableVersion): boolean {
    return isAtLeast(this.version, version);
  }

  private writePiece(piece: KeyPiece): void {
    const { key } = piece;
    if (piece.type === "array" && !this.allows(VERSION_FOR_ARRAYS)) return;
    if (piece.db !== this.db) this.emit(["SELECT", String(piece.db)]);
    this.db = piece.db;
    if (piece.isFirst) this.hasDeadline = false;
    if (piece.type === "stream") this.writeStream(piece);
    else if (piece.isFirst && this.startsByRestore(piece)) this.restore(piece);
    else {
      if (piece.isFirst && piece.type !== "string" && this.options.replaces) this.emit(["DEL", key]);
      this.writeItems(piece);
    }
    if (piece.isLast && piece.expiresAtMs !== undefined && !this.hasDeadline) {
      this.emit(["PEXPIREAT", key, String(piece.expiresAtMs)]);
    }
  }

  /** Only RESTORE carries a module's data. And where a server refuses an array, no DEL may have gone before it. */
  private startsByRestore({ type, metadata }: KeyPiece): boolean {
    if (metadata !== undefined && this.allows(VERSION_FOR_KEY_METADATA)) return true;
    return type === "module" || (type === "array" && this.options.replaces);
  }

  private writeItems(piece: KeyPiece): void {
    const { key } = piece;
    switch (piece.type) {
      case "string":
        this.emit(["SET", key, piece.value]);
        break;
      case "list":
      case "set":
        this.emitInRuns(piece.type === "list" ? "RPUSH" : "SADD", key, piece.items, (item) => [item]);
        break;
      case "zset":
        this.emitInRuns("ZADD", key, piece.items, ([member, score]) => [formatDouble(score), member]);
        break;
      case "hash":
        this.emitInRuns("HSET", key, piece.items, ([field, value]) => [field, value]);
        for (const [field, , deadlineMs] of this.allows(VERSION_FOR_FIELD_DEADLINES) ? piece.items : []) {
          if (deadlineMs !== undefined) this.emit(["HPEXPIREAT", key, String(deadlineMs), "FIELDS", "1", field]);
        }
        break;
      case "array":
        this.emitInRuns("ARMSET", key, piece.items, ([index, value]) => [String(index), value]);
        if (piece.isLast && piece.lastInsertedIndex !== undefined) {
          this.emit(["ARSEEK", key, String(BigInt(piece.lastInsertedIndex) + 1n)]);
        }
    }
  }

  private emitInRuns<Item>(
    name: string,
    key: ByteString,
    items: readonly Item[],
    argsOf: (item: Item) => string[],
  ): void {
    for (let at = 0; at < items.length; at += ITEMS_PER_COMMAND) {
      const args = [name, key];
      for (const item of items.slice(at, at + ITEMS_PER_COMMAND)) args.push(...argsOf(item));
      this.emit(args);
    }
  }

  /** On a live server it is one command, so that a server which refuses the payload keeps its own key as it was. */
  private restore(piece: KeyPiece): void {
    const lowest = lowestVersionFor(piece);
    const needsOwn =
      !this.allows(lowest) || (this.version === VALKEY_VERSION && lowest === VERSION_FOR_FIELD_DEADLINES);
    const payload = toByteString(dumpPayloadOf([piece], needsOwn ? this.version : lowest));
    this.hasDeadline = this.options.replaces;
    if (!this.options.replaces) this.emit(["RESTORE", piece.key, "0", payload]);
    else this.emit(["RESTORE", piece.key, String(piece.expiresAtMs ?? 0), payload, "REPLACE", "ABSTTL"]);
  }

  /** No command sets a consumer's times or IDMP's counters, or makes a deleted entry pending. Only RESTORE keeps those. */
  private writeStream(piece: StreamPiece): void {
    const { db, key, groups = [] } = piece;
    if (piece.isFirst) this.streamWeight = 0;
    const isFirstToSend = this.streamWeight <= MAX_HELD_STREAM_WEIGHT;
    for (const entry of piece.items) {
      this.heldEntries.push(entry);
      this.streamWeight += entry.fields.reduce((sum, text) => sum + text.length + 16, ENTRY_WEIGHT);
    }
    if (this.streamWeight <= MAX_HELD_STREAM_WEIGHT && !piece.isLast) return;
    const items = this.heldEntries.splice(0);
    const hasHiddenState =
      groups.some(({ consumers, released }) => consumers.length > 0 || released !== undefined) ||
      (piece.idempotence !== undefined && this.allows(VERSION_FOR_IDEMPOTENCE));
    const isAllHeld = this.streamWeight <= MAX_HELD_STREAM_WEIGHT;
    if (isFirstToSend && ((hasHiddenState && isAllHeld) || this.startsByRestore(piece))) {
      this.restore({ ...piece, items, isFirst: true });
      return;
    }
    if (isFirstToSend && this.options.replaces) this.emit(["DEL", key]);
    for (const { id, fields } of items) this.emit(["XADD", key, formatStreamId(id)].concat(fields));
    if (!piece.isLast) return;
    if (hasHiddenState) {
      this.options.onLoss({
        db,
        key,
        what: "a large stream's consumer times, IDMP counters and deleted pending entries",
      });
    }
    this.writeStreamState(key, piece.meta as StreamMeta, groups);
    if (piece.idempotence !== undefined && this.allows(VERSION_FOR_IDEMPOTENCE))
      this.writeIdempotence(key, piece.idempotence);
  }

  private writeIdempotence(key: ByteString, { durationSeconds, maxSize, producers }: StreamIdempotence): void {
    this.emit(["XCFGSET", key, "IDMP-DURATION", `${durationSeconds}`, "IDMP-MAXSIZE", `${maxSize}`]);
    for (const { name, messages } of producers) {
      for (const [messageId, id] of messages) this.emit(["XIDMPRECORD", key, name, messageId, formatStreamId(id)]);
    }
  }

  private writeStreamState(key: ByteString, meta: StreamMeta, groups: readonly StreamGroup[]): void {
    const { emit } = this;
    const needsCounters = meta.length === 0 || groups.length > 0 || hasOwnCounters(meta, groups);
    const counters = (...args: string[]): string[] =>
      needsCounters && this.allows(VERSION_FOR_STREAM_COUNTERS) ? args : [];
    if (meta.length === 0) emit(["XADD", key, "MAXLEN", "0", "0-1", "", ""]); // The one way to make an empty stream.
    const history = counters("ENTRIESADDED", `${meta.entriesAdded}`, "MAXDELETEDID", formatStreamId(meta.maxDeletedId));
    emit(["XSETID", key, formatStreamId(meta.lastId), ...history]);
    for (const { name, lastId, entriesRead, consumers, pending, released = [] } of groups) {
      emit(["XGROUP", "CREATE", key, name, formatStreamId(lastId), ...counters("ENTRIESREAD", `${entriesRead}`)]);
      for (const consumer of consumers) emit(["XGROUP", "CREATECONSUMER", key, name, consumer.name]);
      for (const { id, consumer, deliveredAtMs, deliveryCount } of pending) {
        const delivery = ["TIME", `${deliveredAtMs}`, "RETRYCOUNT", `${deliveryCount}`, "FORCE", "JUSTID"];
        emit(["XCLAIM", key, name, consumer, "0", formatStreamId(id), ...delivery]);
      }
      for (const { id, deliveryCount } of this.allows(VERSION_FOR_RELEASED_ENTRIES) ? released : []) {
        emit(["XNACK", key, name, "FAIL", "IDS", "1", formatStreamId(id), "RETRYCOUNT", `${deliveryCount}`, "FORCE"]);
      }
    }
  }
}

export function respWriter(output: Output, options: CommandOptions): ContentWriter {
  return new CommandEncoder((args) => {
    writeCommand(output.pending, args);
    output.flushIfFull();
  }, options);
}
