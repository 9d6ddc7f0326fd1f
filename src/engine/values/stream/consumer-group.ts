/**
 * A consumer group: how far it has read, and which entries await an acknowledgement from whom.
 * Invariant: each id in the group's pending list is in the list of exactly one consumer, and those hold no others.
 */
import type { ByteString } from "../../../base/bytes.js";
import { type Int64, narrowInt64 } from "../../../base/int64.js";
import type { Blocks } from "../../memory/blocks.js";
import { type Decode, decodeId, IdList, type IdRange } from "./id-list.js";
import { MAX_STREAM_ID, type StreamId } from "./stream-id.js";

/** For `entriesRead`, as in Redis's commands and files. */
export const UNKNOWN_COUNT = -1n;

export interface Consumer {
  readonly name: ByteString;
  /** Stands for the consumer in pending records, which a name would bloat. */
  readonly number: number;
  seenTimeMs: number;
  /** When it last got an entry; -1 for never. Only kept for the files of Redis 7.2 and later. */
  activeTimeMs: number;
  /** Change it only through the group. */
  readonly pendingIds: IdList;
}

export interface Delivery {
  readonly id: StreamId;
  readonly deliveryTimeMs: number;
  readonly deliveryCount: Int64;
}

export interface PendingEntry extends Delivery {
  readonly consumer: Consumer;
}

const GROUP_HEAP_BYTES = 480;
const CONSUMER_HEAP_BYTES = 160;
const NO_PAYLOAD = new Uint8Array(0);

// A pending record's payload.
const TIME_AT = 0;
const COUNT_AT = 8;
const CONSUMER_AT = 16;
const pendingPayload = Buffer.alloc(20);

export const byName = (a: { name: ByteString }, b: { name: ByteString }): number => (a.name < b.name ? -1 : 1);

export class ConsumerGroup {
  readonly consumers = new Map<ByteString, Consumer>();
  private readonly consumersByNumber: (Consumer | undefined)[] = [];
  private readonly freeNumbers: number[] = [];

  private readonly decodePending: Decode<PendingEntry> = (id, bytes, start) => ({
    id,
    deliveryTimeMs: bytes.readDoubleLE(start + TIME_AT),
    deliveryCount: narrowInt64(bytes.readBigInt64LE(start + COUNT_AT)),
    consumer: this.consumersByNumber[bytes.readUInt32LE(start + CONSUMER_AT)] as Consumer,
  });

  constructor(
    private readonly blocks: Blocks,
    readonly name: ByteString,
    /** The last id delivered. */
    public lastId: StreamId,
    /** How many entries the stream had ever had at `lastId`, or UNKNOWN_COUNT. */
    public entriesRead: bigint,
    /** Change it only through the group. */
    readonly pending = new IdList(blocks),
  ) {
    blocks.memory.usedBytes += GROUP_HEAP_BYTES + name.length;
  }

  sortedConsumers(): Consumer[] {
    return [...this.consumers.values()].sort(byName);
  }

  /** The name must be new. */
  addConsumer(name: ByteString, seenTimeMs: number, activeTimeMs = -1): Consumer {
    const number = this.freeNumbers.pop() ?? this.consumersByNumber.length;
    return this.register({ name, number, seenTimeMs, activeTimeMs, pendingIds: new IdList(this.blocks) });
  }

  /** Its pending entries go with it. */
  removeConsumer(consumer: Consumer): void {
    for (let node = 0; node < consumer.pendingIds.nodeCount; node++) {
      for (const id of consumer.pendingIds.readNode(node, decodeId)) this.pending.remove(id);
    }
    this.consumers.delete(consumer.name);
    this.consumersByNumber[consumer.number] = undefined;
    this.freeNumbers.push(consumer.number);
    this.releaseConsumer(consumer);
  }

  pendingEntry(id: StreamId): PendingEntry | undefined {
    return this.pending.get(id, this.decodePending);
  }

  /** The group's pending entries in a range, or one consumer's. */
  pendingRange(range: IdRange, consumer?: Consumer): PendingEntry[] {
    if (consumer === undefined) return this.pending.range(range, this.decodePending);
    return consumer.pendingIds.range(range, decodeId).map((id) => this.pendingEntry(id) as PendingEntry);
  }

  /** The same, a batch at a time, so that it may be left early, or go on in a later turn. */
  *pendingFrom(first: StreamId, consumer?: Consumer): Generator<PendingEntry, void> {
    for (let next = first; next <= MAX_STREAM_ID; ) {
      const batch = this.pendingRange({ first: next, last: MAX_STREAM_ID, maxCount: 32 }, consumer);
      if (batch.length === 0) return;
      yield* batch;
      next = batch[batch.length - 1].id + 1n;
    }
  }

  /** Makes an entry pending for a consumer, taking it from any other. */
  setPending({ id, deliveryTimeMs, deliveryCount }: Delivery, consumer: Consumer): void {
    const owner = this.pendingEntry(id)?.consumer;
    if (owner !== consumer) {
      owner?.pendingIds.remove(id);
      consumer.pendingIds.put(id, NO_PAYLOAD);
    }
    pendingPayload.writeDoubleLE(deliveryTimeMs, TIME_AT);
    pendingPayload.writeBigInt64LE(BigInt.asIntN(64, BigInt(deliveryCount)), COUNT_AT);
    pendingPayload.writeUInt32LE(consumer.number, CONSUMER_AT);
    this.pending.put(id, pendingPayload);
  }

  /** Returns whether the entry was pending. */
  removePending(id: StreamId): boolean {
    this.pendingEntry(id)?.consumer.pendingIds.remove(id);
    return this.pending.remove(id);
  }

  sizeBytes(): number {
    let sum = GROUP_HEAP_BYTES + this.name.length + this.pending.sizeBytes();
    for (const { name, pendingIds } of this.consumers.values()) {
      sum += CONSUMER_HEAP_BYTES + name.length + pendingIds.sizeBytes();
    }
    return sum;
  }

  clone(): ConsumerGroup {
    const copy = new ConsumerGroup(this.blocks, this.name, this.lastId, this.entriesRead, this.pending.clone());
    this.consumersByNumber.forEach((consumer, number) => {
      copy.consumersByNumber.push(undefined);
      if (consumer === undefined) copy.freeNumbers.push(number);
      else copy.register({ ...consumer, pendingIds: consumer.pendingIds.clone() });
    });
    return copy;
  }

  release(): void {
    for (const consumer of this.consumers.values()) this.releaseConsumer(consumer);
    this.pending.release();
    this.blocks.memory.usedBytes -= GROUP_HEAP_BYTES + this.name.length;
  }

  private register(consumer: Consumer): Consumer {
    this.consumers.set(consumer.name, consumer);
    this.consumersByNumber[consumer.number] = consumer;
    this.blocks.memory.usedBytes += CONSUMER_HEAP_BYTES + consumer.name.length;
    return consumer;
  }

  private releaseConsumer({ name, pendingIds }: Consumer): void {
    pendingIds.release();
    this.blocks.memory.usedBytes -= CONSUMER_HEAP_BYTES + name.length;
  }
}
