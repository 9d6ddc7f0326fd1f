/**
 * Everything that is to be sent, held in a temporary file.
 *
 * Why: a file's checksum comes last. Sending while reading could leave a damaged value on the server,
 * where a second run, which keeps existing keys, would not mend it.
 */
import { type FileHandle, open } from "node:fs/promises";
import { tmpdir } from "node:os";
import { deserialize, serialize } from "node:v8";
import { file } from "tmp-promise";
import { type ByteString, MAX_STRING_BYTES, toByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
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
import { type Content, itemCountOf, memberDeadlineWatch, NOT_A_KEY } from "../formats/content.js";
import { Losses } from "../formats/losses.js";
import { fileError } from "../io/failure.js";

export type PackedKey = [key: ByteString, packing: Packing, expiresAtMs: Int64 | undefined];

/** Keys of one database that go out in one round trip. */
export interface Batch {
  readonly db: number;
  readonly keys: PackedKey[];
}

const MAX_BATCH_KEYS = 1000;
const MAX_BATCH_BYTES = 1024 * 1024;

function failToSpool(cause: unknown): never {
  throw fileError("write", `a temporary file in ${tmpdir()} (TMPDIR chooses the folder)`, cause);
}

export class Shipment {
  keyCount = 0;
  /** What no command can carry. */
  readonly leftOut = new Losses();
  readonly databases = new Set<number>();
  readonly functionLibraries: ByteString[] = [];
  private readonly storedSizes: number[] = [];
  private batch: Batch = { db: 0, keys: [] };
  private batchBytes = 0;

  private constructor(private readonly handle: FileHandle) {}

  static async create(): Promise<Shipment> {
    const temporary = await file({ prefix: "ebbdb", discardDescriptor: true }).catch(failToSpool);
    // Without a name, the file cannot outlive the process, however that ends.
    return new Shipment(await open(temporary.path, "a+").finally(temporary.cleanup));
  }

  async load(contents: AsyncIterable<readonly Content[]>, destination: Destination): Promise<void> {
    const noteMemberDeadline = memberDeadlineWatch(this.leftOut.add);
    let builder = new PayloadBuilder(destination);
    for await (const records of contents) {
      for (const record of records) {
        if (record.kind === "function") this.functionLibraries.push(record.code);
        if (record.kind === "moduleAux") this.leftOut.add({ what: NOT_A_KEY.moduleAux });
        noteMemberDeadline(record);
        if (record.kind !== "key") continue;
        if (record.isFirst) builder = new PayloadBuilder(destination);
        if (!record.isLast) {
          builder.add(record);
          continue;
        }
        if (!this.hasRoomFor(record)) await this.startBatch(record.db);
        this.add(record, builder.finish(record));
      }
    }
    await this.startBatch(0);
  }

  async *batches(): AsyncGenerator<Batch> {
    let position = 0;
    for (const sizeBytes of this.storedSizes) {
      const { buffer } = await this.handle.read(Buffer.alloc(sizeBytes), 0, sizeBytes, position);
      position += sizeBytes;
      yield deserialize(buffer);
    }
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  private hasRoomFor({ db }: KeyPiece): boolean {
    return db === this.batch.db && this.batch.keys.length < MAX_BATCH_KEYS && this.batchBytes < MAX_BATCH_BYTES;
  }

  private add({ db, key, expiresAtMs }: KeyPiece, packing: Packing): void {
    this.batch.keys.push([key, packing, expiresAtMs]);
    this.batchBytes += key.length + ("payload" in packing ? packing.payload.length : 0);
    this.databases.add(db);
    this.keyCount++;
  }

  private async startBatch(db: number): Promise<void> {
    if (this.batch.keys.length > 0) {
      const bytes = serialize(this.batch);
      await this.handle.appendFile(bytes).catch(failToSpool);
      this.storedSizes.push(bytes.length);
    }
    this.batch = { db, keys: [] };
    this.batchBytes = 0;
  }
}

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

class PayloadBuilder {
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
