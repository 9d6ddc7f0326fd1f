/** Content as the commands that make it, for an AOF or a running server. */
import { type ByteString, toByteString } from "../../base/bytes.js";
import { formatDouble } from "../../base/double.js";
import { writeCommand } from "../../base/resp-writer.js";
import type { WritableVersion } from "../../rdb/codec/format.js";
import { dumpPayloadOf } from "../../rdb/codec/payload.js";
import type { KeyPiece, StreamEntry, StreamGroup, StreamMeta } from "../../rdb/codec/records.js";
import { formatStreamId } from "../../rdb/codec/stream-id.js";
import {
  hasOwnCounters,
  lowestVersionFor,
  needsOf,
  VERSION_FOR_FIELD_DEADLINES,
  VERSION_FOR_FUNCTIONS,
  VERSION_FOR_STREAM_COUNTERS,
} from "../../rdb/codec/versions.js";
import type { Loss } from "../../rdb/codec/writer.js";
import type { Output } from "../io/output.js";
import type { Content, ContentWriter } from "./content.js";

const ITEMS_PER_COMMAND = 128;
/** A stream is held back up to this weight, in case its groups turn out to need RESTORE. */
const MAX_HELD_STREAM_WEIGHT = 16 * 1024 * 1024;
const ENTRY_WEIGHT = 200;

export interface CommandOptions {
  /** For a server that may have the keys already: each is deleted first. */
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

  constructor(
    private readonly emit: (args: readonly ByteString[]) => void,
    private readonly options: CommandOptions,
  ) {}

  write(batch: readonly Content[]): void {
    const { replaces, onLoss } = this.options;
    for (const record of batch) {
      for (const { version, what } of record.kind === "key" || record.kind === "function" ? needsOf(record) : []) {
        if (!this.allows(version)) onLoss(record.kind === "key" ? { db: record.db, key: record.key, what } : { what });
      }
      if (record.kind === "key") this.writePiece(record);
      else if (record.kind === "moduleAux") onLoss({ what: "a module's metadata" });
      else if (record.kind === "function" && this.allows(VERSION_FOR_FUNCTIONS)) {
        this.emit(["FUNCTION", "LOAD", ...(replaces ? ["REPLACE"] : []), record.code]);
      }
    }
  }

  private allows(version: number): boolean {
    return version <= (this.options.version ?? version);
  }

  private writePiece(piece: KeyPiece): void {
    const { key } = piece;
    if (piece.db !== this.db) this.emit(["SELECT", String(piece.db)]);
    this.db = piece.db;
    if (piece.isFirst && piece.type !== "string" && this.options.replaces) this.emit(["DEL", key]);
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
      case "stream":
        this.writeStream(piece);
        break;
      case "module":
        this.restore(piece);
    }
    if (piece.isLast && piece.expiresAtMs !== undefined) this.emit(["PEXPIREAT", key, String(piece.expiresAtMs)]);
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

  private restore(piece: KeyPiece): void {
    const lowest = lowestVersionFor(piece);
    const payload = dumpPayloadOf([piece], this.allows(lowest) ? lowest : (this.options.version as WritableVersion));
    this.emit(["RESTORE", piece.key, "0", toByteString(payload)]);
  }

  /** No command sets a consumer's times, or makes an entry pending once it is deleted. Only RESTORE keeps those. */
  private writeStream(piece: StreamPiece): void {
    const { db, key, groups = [] } = piece;
    if (piece.isFirst) this.streamWeight = 0;
    for (const entry of piece.items) {
      this.heldEntries.push(entry);
      this.streamWeight += entry.fields.reduce((sum, text) => sum + text.length + 16, ENTRY_WEIGHT);
    }
    const isAllHeld = this.streamWeight <= MAX_HELD_STREAM_WEIGHT;
    if (isAllHeld && !piece.isLast) return;
    const items = this.heldEntries.splice(0);
    if (groups.some((group) => group.consumers.length > 0)) {
      if (isAllHeld) {
        this.restore({ ...piece, items, isFirst: true });
        return;
      }
      this.options.onLoss({ db, key, what: "a large stream's consumer times, and pending entries that were deleted" });
    }
    for (const { id, fields } of items) this.emit(["XADD", key, formatStreamId(id)].concat(fields));
    if (piece.isLast) this.writeStreamState(key, piece.meta as StreamMeta, groups);
  }

  private writeStreamState(key: ByteString, meta: StreamMeta, groups: readonly StreamGroup[]): void {
    const { emit } = this;
    const needsCounters = meta.length === 0 || groups.length > 0 || hasOwnCounters(meta, groups);
    const counters = (...args: string[]): string[] =>
      needsCounters && this.allows(VERSION_FOR_STREAM_COUNTERS) ? args : [];
    if (meta.length === 0) emit(["XADD", key, "MAXLEN", "0", "0-1", "", ""]); // The one way to make an empty stream.
    const history = counters("ENTRIESADDED", `${meta.entriesAdded}`, "MAXDELETEDID", formatStreamId(meta.maxDeletedId));
    emit(["XSETID", key, formatStreamId(meta.lastId), ...history]);
    for (const { name, lastId, entriesRead, consumers, pending } of groups) {
      emit(["XGROUP", "CREATE", key, name, formatStreamId(lastId), ...counters("ENTRIESREAD", `${entriesRead}`)]);
      for (const consumer of consumers) emit(["XGROUP", "CREATECONSUMER", key, name, consumer.name]);
      for (const { id, consumer, deliveredAtMs, deliveryCount } of pending) {
        const delivery = ["TIME", `${deliveredAtMs}`, "RETRYCOUNT", `${deliveryCount}`, "FORCE", "JUSTID"];
        emit(["XCLAIM", key, name, consumer, "0", formatStreamId(id), ...delivery]);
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
