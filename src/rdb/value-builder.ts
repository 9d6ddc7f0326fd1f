/** Builds an engine value from what the codec reads. The loader and RESTORE share it. */
import { quoteBytes } from "../base/bytes.js";
import type { Engine } from "../engine/engine.js";
import { type Entry, isExpired } from "../engine/keyspace/entry.js";
import type { StoredObject } from "../engine/keyspace/stored-object.js";
import type { Table } from "../engine/keyspace/table.js";
import { Hash } from "../engine/values/collections/hash.js";
import { List } from "../engine/values/collections/list.js";
import { MemberSet } from "../engine/values/collections/set.js";
import { SortedSet } from "../engine/values/collections/sorted-set.js";
import { ModuleValue } from "../engine/values/module.js";
import type { Consumer } from "../engine/values/stream/consumer-group.js";
import { Stream } from "../engine/values/stream/stream.js";
import { streamId } from "../engine/values/stream/stream-id.js";
import { storeString } from "../engine/values/strings.js";
import { fail } from "./codec/fault.js";
import type { RdbType, StreamEntry, StreamGroup, StreamId, StreamMeta } from "./codec/records.js";
import type { Span } from "./codec/span.js";
import type { RdbVisitor } from "./codec/visitor.js";

const COLLECTIONS = { list: List, set: MemberSet, zset: SortedSet, hash: Hash } as const;

const engineIdOf = ({ ms, seq }: StreamId): bigint => streamId(ms, seq);

const failAsDuplicate = (noun: string, name: Span): never =>
  fail(`the ${noun} ${quoteBytes(name.toByteString(), 64)} appears twice`);

/** A value that was never begun is passed over. One that was ends with `store` or `discard`. */
export class ValueBuilder implements RdbVisitor {
  expiredFieldCount = 0;
  private text: Span | undefined = undefined;
  private collection: List | MemberSet | SortedSet | Hash | undefined = undefined;
  private object: StoredObject | undefined = undefined;
  private isBuilding = false;

  constructor(
    protected readonly engine: Engine,
    /** Fields that are expired at this time are left out. */
    protected readonly skipExpiredAtMs = Number.NEGATIVE_INFINITY,
  ) {}

  get isEmpty(): boolean {
    return !this.isBuilding || this.collection?.size === 0;
  }

  begin(type: RdbType): void {
    this.isBuilding = true;
    if (type === "stream") this.object = new Stream(this.engine.blocks);
    else if (type !== "string" && type !== "module") this.collection = new COLLECTIONS[type](this.engine);
  }

  /** Adds the value, which is not empty, under the key in `engine.probe`. A string's span must still hold. */
  store(table: Table): Entry {
    const { engine, text, collection, object } = this;
    this.forget();
    if (text !== undefined) return storeString(engine, table, engine.probe, text.bytes, text.start, text.end);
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
    const { collection } = this;
    if (collection instanceof List) collection.push(item.toByteString());
    else if (collection instanceof MemberSet && !collection.add(item.toByteString())) failAsDuplicate("member", item);
  }

  field(field: Span, value: Span, expiresAtMs: number | undefined): void {
    const { collection } = this;
    if (!(collection instanceof Hash)) return;
    if (expiresAtMs !== undefined && isExpired(expiresAtMs, this.skipExpiredAtMs)) {
      this.expiredFieldCount++;
      return;
    }
    const name = field.toByteString();
    if (!collection.set(name, value.toByteString())) failAsDuplicate("field", field);
    if (expiresAtMs !== undefined) collection.setDeadline(name, expiresAtMs);
  }

  scoredMember(member: Span, score: number): void {
    const { collection } = this;
    if (!(collection instanceof SortedSet)) return;
    if (collection.set(member.toByteString(), score) !== undefined) failAsDuplicate("member", member);
  }

  streamEntry({ id, fields }: StreamEntry): void {
    this.stream?.append(engineIdOf(id), fields);
  }

  streamMeta({ lastId, maxDeletedId, entriesAdded }: StreamMeta): void {
    const { stream } = this;
    if (stream === undefined) return;
    stream.lastId = engineIdOf(lastId);
    stream.maxDeletedId = engineIdOf(maxDeletedId);
    stream.entriesAdded = BigInt(entriesAdded);
  }

  streamGroup({ name, lastId, entriesRead, pending, consumers }: StreamGroup): void {
    const group = this.stream?.addGroup(name, engineIdOf(lastId), BigInt(entriesRead));
    if (group === undefined) return;
    for (const each of consumers) {
      group.addConsumer(each.name, Number(each.seenAtMs), Number(each.activeAtMs ?? each.seenAtMs));
    }
    for (const { id, consumer, deliveredAtMs, deliveryCount } of pending) {
      const delivery = { id: engineIdOf(id), deliveryTimeMs: Number(deliveredAtMs), deliveryCount };
      group.setPending(delivery, group.consumers.get(consumer) as Consumer);
    }
  }

  moduleValue(bytes: Uint8Array): void {
    if (this.isBuilding) this.object = ModuleValue.of(this.engine.blocks, bytes);
  }

  private get stream(): Stream | undefined {
    return this.object as Stream | undefined;
  }

  private forget(): void {
    this.text = this.collection = this.object = undefined;
    this.isBuilding = false;
  }
}
