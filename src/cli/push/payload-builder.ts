/** Joins the pieces of one key into what RESTORE takes, in the lowest RDB version that holds it and the server loads. */
import { serialize } from "node:v8";
import { type ByteString, MAX_STRING_BYTES, toByteString } from "../../base/bytes.js";
import type { WritableVersion } from "../../rdb/codec/format.js";
import { dumpPayloadOf } from "../../rdb/codec/payload.js";
import type { KeyPiece } from "../../rdb/codec/records.js";
import {
  holds,
  isAtLeast,
  type Need,
  needsOf,
  newerOf,
  VERSION_FOR_CONSUMER_ACTIVITY,
} from "../../rdb/codec/versions.js";
import { itemCountOf } from "../formats/content.js";

/** Counted against the limit too, so that a key of very many tiny items is refused before it fills the heap. */
const BYTES_PER_ITEM = 16;
const TOO_LARGE = "it is beyond the 512 MiB of one RESTORE. `ebbdb dump --format resp` sends a key in parts";

export interface Destination {
  /** Those that the server loads, the most preferred first. */
  readonly versions: readonly WritableVersion[];
  readonly allowsLoss: boolean;
}

/** `lost` is what the payload lacks. */
export type Packing = { readonly payload: ByteString; readonly lost: readonly string[] } | { readonly refusal: string };

/** A stream's counters and times, which a server that lacks them has no use for. */
const isBookkeeping = ({ version }: Need): boolean => isAtLeast(VERSION_FOR_CONSUMER_ACTIVITY, version);

export class PayloadBuilder {
  private readonly pieces: KeyPiece[] = [];
  private heldBytes = 0;

  constructor(private readonly destination: Destination) {}

  /** Takes any piece but the last. */
  add(piece: KeyPiece): void {
    if (this.heldBytes > MAX_STRING_BYTES) return;
    this.pieces.push(piece);
    this.heldBytes += serialize(piece).length + BYTES_PER_ITEM * itemCountOf(piece);
  }

  finish(last: KeyPiece): Packing {
    if (this.heldBytes > MAX_STRING_BYTES) return { refusal: TOO_LARGE };
    const { versions, allowsLoss } = this.destination;
    const pieces = [...this.pieces, last];
    const needs = [...new Set(pieces.flatMap(needsOf))];
    const version = versions.find((each) => needs.every((need) => holds(each, need))) ?? versions.reduce(newerOf);
    const unmet = needs.filter((need) => !holds(version, need));
    const blocking = unmet.find((need) => !isBookkeeping(need));
    if (blocking !== undefined && last.type === "array") return { refusal: "the server is too old for an array" };
    if (blocking !== undefined && !allowsLoss) {
      return { refusal: `the server is too old for ${blocking.what}. --allow-loss sends the key without that` };
    }
    const payload = dumpPayloadOf(pieces, version);
    if (payload.length > MAX_STRING_BYTES) return { refusal: TOO_LARGE };
    return { payload: toByteString(payload), lost: unmet.map(({ what }) => what) };
  }
}
