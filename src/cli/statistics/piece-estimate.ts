import type { ByteString } from "../../base/bytes.js";
import type { KeyPiece } from "../../rdb/codec/records.js";
import { Span } from "../../rdb/codec/span.js";
import { MemoryEstimate } from "./memory-estimate.js";

/** The estimate of a key's memory, from its pieces. */
export class PieceEstimate {
  private readonly estimate: MemoryEstimate;
  private readonly first = new Span();
  private readonly second = new Span();

  /** `aux` tells which server wrote the file. */
  constructor(aux: ReadonlyMap<ByteString, ByteString>) {
    this.estimate = new MemoryEstimate(aux);
  }

  /** Returns the bytes of the key so far. */
  add(piece: KeyPiece): number {
    const { estimate, first, second } = this;
    if (piece.isFirst) estimate.begin(piece.type, piece);
    switch (piece.type) {
      case "string":
        estimate.string(first.setByteString(piece.value));
        break;
      case "module":
        estimate.moduleValue(piece.bytes);
        break;
      case "hash":
        for (const [field, value, expiresAtMs] of piece.items)
          estimate.field(first.setByteString(field), second.setByteString(value), expiresAtMs);
        break;
      case "zset":
        for (const [member, score] of piece.items) estimate.scoredMember(first.setByteString(member), score);
        break;
      case "array":
        for (const [index, value] of piece.items) estimate.arrayElement(index, first.setByteString(value));
        break;
      case "stream":
        for (const entry of piece.items) estimate.streamEntry(entry);
        for (const group of piece.groups ?? []) estimate.streamGroup(group);
        break;
      default:
        for (const item of piece.items) estimate.item(first.setByteString(item));
    }
    return estimate.totalBytes(piece.key.length);
  }
}
