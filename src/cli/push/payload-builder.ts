/** Joins the pieces of one key into what RESTORE takes, in the lowest RDB version that holds it. */
import { serialize } from "node:v8";
import { type ByteString, MAX_STRING_BYTES, toByteString } from "../../base/bytes.js";
import { dumpPayloadOf } from "../../rdb/codec/payload.js";
import type { KeyPiece } from "../../rdb/codec/records.js";
import { lowestVersionFor, newerOf } from "../../rdb/codec/versions.js";
import { itemCountOf } from "../formats/content.js";

/** Counted against the limit too, so that a key of very many tiny items is refused before it fills the heap. */
const BYTES_PER_ITEM = 16;

export class PayloadBuilder {
  private readonly pieces: KeyPiece[] = [];
  private heldBytes = 0;

  /** Takes any piece but the last. */
  add(piece: KeyPiece): void {
    if (this.heldBytes > MAX_STRING_BYTES) return;
    this.pieces.push(piece);
    this.heldBytes += serialize(piece).length + BYTES_PER_ITEM * itemCountOf(piece);
  }

  /** Undefined for a value too large for one argument. */
  finish(last: KeyPiece): ByteString | undefined {
    if (this.heldBytes > MAX_STRING_BYTES) return undefined;
    const pieces = [...this.pieces, last];
    const payload = dumpPayloadOf(pieces, pieces.map(lowestVersionFor).reduce(newerOf));
    return payload.length > MAX_STRING_BYTES ? undefined : toByteString(payload);
  }
}
