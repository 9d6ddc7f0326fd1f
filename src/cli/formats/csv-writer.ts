/** A listing of keys, without their values, for a spreadsheet. */

import { quoteBytes } from "../../base/bytes.js";
import { formatTime } from "../../base/format-time.js";
import type { KeyPiece } from "../../rdb/codec/records.js";
import type { Output } from "../io/output.js";
import type { PieceEstimate } from "../statistics/piece-estimate.js";
import { csvCell, utf8TextOf } from "../text/safe-text.js";
import { type Content, type ContentWriter, itemCountOf } from "./content.js";

const sumOfLengths = (texts: readonly string[]): number => texts.reduce((sum, text) => sum + text.length, 0);

/** The bytes of the value as a client would get them, with 8 for a score and 16 for a stream id. */
function valueBytesOf(piece: KeyPiece): number {
  switch (piece.type) {
    case "string":
      return piece.value.length;
    case "module":
      return piece.bytes.length;
    case "hash":
      return piece.items.reduce((sum, [field, value]) => sum + field.length + value.length, 0);
    case "zset":
      return piece.items.reduce((sum, [member]) => sum + member.length + 8, 0);
    case "array":
      return piece.items.reduce((sum, [, value]) => sum + value.length, 0);
    case "stream":
      return piece.items.reduce((sum, { fields }) => sum + sumOfLengths(fields) + 16, 0);
    default:
      return sumOfLengths(piece.items);
  }
}

export class CsvWriter implements ContentWriter {
  private items = 0;
  private valueBytes = 0;

  constructor(
    private readonly output: Output,
    private readonly estimate: PieceEstimate,
  ) {
    output.text("db,key,type,items,value_bytes,expires_at,estimated_memory_bytes,idle_seconds,frequency\n");
  }

  write(batch: readonly Content[]): void {
    for (const piece of batch) {
      if (piece.kind !== "key") continue;
      this.items = (piece.isFirst ? 0 : this.items) + itemCountOf(piece);
      this.valueBytes = (piece.isFirst ? 0 : this.valueBytes) + valueBytesOf(piece);
      const memoryBytes = this.estimate.add(piece);
      if (!piece.isLast) continue;
      const text = utf8TextOf(piece.key);
      // A key that itself starts with a quote is quoted too, so that no two keys look the same.
      const key = csvCell(text === undefined || /^"|\p{C}/u.test(text) ? quoteBytes(piece.key) : text);
      const expiresAt = piece.expiresAtMs === undefined ? "" : formatTime(piece.expiresAtMs);
      const usage = `${piece.idleSeconds ?? ""},${piece.frequency ?? ""}`;
      this.output.text(
        `${piece.db},${key},${piece.type},${this.items},${this.valueBytes},${expiresAt},${memoryBytes},${usage}\n`,
      );
    }
  }
}
