/** Builds an engine value from what the codec reads. The loader and RESTORE share it. */
import { type ByteString, quoteBytes } from "../base/bytes.js";
import type { Engine } from "../engine/engine.js";
import { type Entry, isExpired } from "../engine/keyspace/entry.js";
import type { StoredObject } from "../engine/keyspace/stored-object.js";
import type { Table } from "../engine/keyspace/table.js";
import { HASH, Hash } from "../engine/values/collections/hash.js";
import { LIST, List } from "../engine/values/collections/list.js";
import { MemberSet, SET } from "../engine/values/collections/set.js";
import { SORTED_SET, SortedSet } from "../engine/values/collections/sorted-set.js";
import { ModuleValue } from "../engine/values/module.js";
import { SparseArray } from "../engine/values/sparse-array.js";
import type { Delivery } from "../engine/values/stream/consumer-group.js";
import { Stream } from "../engine/values/stream/stream.js";
import { storeString } from "../engine/values/strings.js";
import { fail } from "./codec/fault.js";
import type { ListpackItems } from "./codec/packed/listpack.js";
import type {
  ArrayIndex,
  RdbType,
  StreamDelivery,
  StreamEntry,
  StreamGroup,
  StreamIdempotence,
  StreamMeta,
} from "./codec/records.js";
import type { Span } from "./codec/span.js";
import type { RdbVisitor } from "./codec/visitor.js";
import type { RunBuilder } from "./runs/run-builder.js";

type AnyCollection = List | MemberSet | SortedSet | Hash;

const COLLECTIONS = { list: List, set: MemberSet, zset: SortedSet, hash: Hash } as const;
const KINDS = { list: LIST, set: SET, zset: SORTED_SET, hash: HASH } as const;

const deliveryOf = ({ id, deliveredAtMs, deliveryCount }: StreamDelivery): Delivery => ({
  id,
  deliveryTimeMs: Number(deliveredAtMs),
  deliveryCount,
});

function addTo(collection: AnyCollection, name: ByteString, value: ByteString, score: number): void {
  const { size } = collection;
  if (collection instanceof MemberSet) collection.add(name);
  else if (collection instanceof Hash) collection.set(name, value);
  else if (collection instanceof SortedSet) collection.set(name, score);
  else collection.push(name);
  if (collection.size > size) return;
  fail(`the ${collection instanceof Hash ? "field" : "member"} ${quoteBytes(name, 64)} appears twice`);
}

/** A value that was never begun is passed over. One that was ends with `store` or `discard`. */
export class ValueBuilder implements RdbVisitor {
  expiredFieldCount = 0;
  private type: RdbType | undefined = undefined;
  private text: Span | undefined = undefined;
  /** A collection's items gather in `batch`. From the first that does not fit on, they go to `collection` one by one. */
  private isGathering = false;
  private collection: AnyCollection | undefined = undefined;
  private object: StoredObject | undefined = undefined;

  constructor(
    protected readonly engine: Engine,
    private readonly batch: RunBuilder,
    /** Fields that are expired at this time are left out. */
    protected readonly skipExpiredAtMs = Number.NEGATIVE_INFINITY,
  ) {}

  get isEmpty(): boolean {
    if (this.type === "array") return this.array?.count === 0;
    return this.type === undefined || (this.isGathering && this.collection === undefined && this.batch.size === 0);
  }

  /** 0 for a value of another type. */
  get stringBytes(): number {
    return this.text?.length ?? 0;
  }

  begin(type: RdbType): void {
    this.type = type;
    if (type === "stream") this.object = new Stream(this.engine.blocks);
    else if (type === "array") this.object = new SparseArray(this.engine);
    else if (type !== "string" && type !== "module") {
      this.batch.begin(KINDS[type]);
      this.isGathering = true;
    }
  }

  /** After the last item, and before `store`. It may find a member that is there twice. */
  finish(): void {
    if (this.isGathering && (this.collection !== undefined || !this.batch.isOneRun)) this.openCollection();
  }

  /** Adds the value, which is not empty, under the key in `engine.probe`. A string's span must still hold. */
  store(table: Table): Entry {
    const { engine, text, isGathering, collection, object } = this;
    this.forget();
    if (text !== undefined) return storeString(engine, table, engine.probe, text.bytes, text.start, text.end);
    if (isGathering) return this.batch.storeIn(table, engine.probe);
    if (collection !== undefined) return collection.storeIn(table, engine.probe.toByteString());
    return table.insertObject(engine.probe, object as StoredObject);
  }

  discard(): void {
    this.collection?.discard();
    this.object?.release();
    this.forget();
  }

  string(value: Span): void {
    this.text = value;
  }

  item(item: Span): void {
    this.add(item, undefined, 0);
  }

  field(field: Span, value: Span, expiresAtMs: number | undefined): void {
    if (this.type === undefined) return;
    if (expiresAtMs === undefined) this.add(field, value, 0);
    else if (isExpired(expiresAtMs, this.skipExpiredAtMs)) this.expiredFieldCount++;
    else {
      this.add(field, value, 0);
      (this.openCollection() as Hash).setDeadline(field.toByteString(), expiresAtMs);
    }
  }

  allItems(items: ListpackItems): boolean {
    if (this.type !== undefined) this.batch.addAll(items);
    return true;
  }

  scoredMember(member: Span, score: number): void {
    this.add(member, undefined, score);
  }

  streamEntry({ id, fields }: StreamEntry): void {
    this.stream?.append(id, fields);
  }

  streamMeta({ lastId, maxDeletedId, entriesAdded }: StreamMeta): void {
    const { stream } = this;
    if (stream === undefined) return;
    stream.lastId = lastId;
    stream.maxDeletedId = maxDeletedId;
    stream.entriesAdded = BigInt(entriesAdded);
  }

  streamGroup({ name, lastId, entriesRead, pending, consumers, released = [] }: StreamGroup): void {
    const group = this.stream?.addGroup(name, lastId, BigInt(entriesRead));
    if (group === undefined) return;
    for (const each of consumers) {
      group.addConsumer(each.name, Number(each.seenAtMs), Number(each.activeAtMs ?? each.seenAtMs));
    }
    for (const each of pending) group.setPending(deliveryOf(each), group.consumers.get(each.consumer));
    for (const each of released) group.setPending(deliveryOf(each), undefined);
  }

  streamIdempotence({ durationSeconds, maxSize, producers, addedCount, duplicateCount }: StreamIdempotence): void {
    const idempotence = this.stream?.useIdempotence();
    if (idempotence === undefined) return;
    idempotence.durationSeconds = durationSeconds;
    idempotence.maxSize = maxSize;
    for (const { name, messages } of producers)
      for (const [message, id] of messages) idempotence.remember(name, message, id);
    idempotence.addedCount = Number(addedCount);
    idempotence.duplicateCount = Number(duplicateCount);
  }

  arrayLastInserted(index: ArrayIndex): void {
    if (this.array !== undefined) this.array.nextIndex = BigInt(index) + 1n;
  }

  arrayElement(index: ArrayIndex, value: Span): void {
    this.array?.set(BigInt(index), value.toByteString());
  }

  moduleValue(bytes: Uint8Array): void {
    if (this.type !== undefined) this.object = ModuleValue.of(this.engine.blocks, bytes);
  }

  private get stream(): Stream | undefined {
    return this.object as Stream | undefined;
  }

  private get array(): SparseArray | undefined {
    return this.object as SparseArray | undefined;
  }

  private add(name: Span, value: Span | undefined, score: number): void {
    const { type, batch } = this;
    if (type === undefined || (this.isGathering && batch.tryAdd(name, value, score))) return;
    addTo(this.openCollection(), name.toByteString(), value?.toByteString() ?? "", score);
    if (type === "list") this.begin(type); // Its later items need no search, so they can be gathered again.
  }

  /** With all the items so far. */
  private openCollection(): AnyCollection {
    this.collection ??= new COLLECTIONS[this.type as keyof typeof COLLECTIONS](this.engine);
    const { collection, batch, isGathering } = this;
    this.isGathering = false;
    if (isGathering && batch.size > 0 && !batch.tryFill(collection, this.engine.nameProbe)) {
      batch.replay((name, value, score) => addTo(collection, name, value, score));
    }
    return collection;
  }

  private forget(): void {
    this.type = this.text = this.collection = this.object = undefined;
    this.isGathering = false;
  }
}
