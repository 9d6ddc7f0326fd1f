/** Builds an engine value from what the codec reads. The loader and RESTORE share it. */
import { type ByteString, quoteBytes } from "../base/bytes.js";
import type { Engine } from "../engine/engine.js";
import { type Entry, isExpired } from "../engine/keyspace/entry.js";
import type { StoredObject } from "../engine/keyspace/stored-object.js";
import type { Table } from "../engine/keyspace/table.js";
import { HASH, Hash } from "../engine/values/collections/hash.js";
import { LIST, List } from "../engine/values/collections/list.js";
import { MemberSet, SET } from "../engine/values/collections/set.js";
import type { SmallBuilder } from "../engine/values/collections/small-builder.js";
import { SORTED_SET, SortedSet } from "../engine/values/collections/sorted-set.js";
import { ModuleValue } from "../engine/values/module.js";
import type { Consumer } from "../engine/values/stream/consumer-group.js";
import { Stream } from "../engine/values/stream/stream.js";
import { storeString } from "../engine/values/strings.js";
import { Fault, fail } from "./codec/fault.js";
import type { RdbType, StreamEntry, StreamGroup, StreamMeta } from "./codec/records.js";
import type { Span } from "./codec/span.js";
import type { RdbVisitor } from "./codec/visitor.js";

type Draft = List | MemberSet | SortedSet | Hash;

const DRAFTS = { list: List, set: MemberSet, zset: SortedSet, hash: Hash } as const;
const KINDS = { list: LIST, set: SET, zset: SORTED_SET, hash: HASH } as const;

/** Returns false for a member or a field that was there already. */
function addToDraft(draft: Draft, name: ByteString, value: ByteString, score: number): boolean {
  if (draft instanceof MemberSet) return draft.add(name);
  if (draft instanceof Hash) return draft.set(name, value);
  if (draft instanceof SortedSet) return draft.set(name, score) === undefined;
  draft.push(name);
  return true;
}

/** A value that was never begun is passed over. One that was ends with `store` or `discard`. */
export class ValueBuilder implements RdbVisitor {
  expiredFieldCount = 0;
  private type: RdbType | undefined = undefined;
  private text: Span | undefined = undefined;
  /** A collection starts in `small`, and moves to a draft at the first item that does not go there. */
  private isSmall = false;
  private draft: Draft | undefined = undefined;
  private object: StoredObject | undefined = undefined;

  constructor(
    protected readonly engine: Engine,
    private readonly small: SmallBuilder,
    /** Fields that are expired at this time are left out. */
    protected readonly skipExpiredAtMs = Number.NEGATIVE_INFINITY,
  ) {}

  get isEmpty(): boolean {
    return this.type === undefined || (this.draft ?? (this.isSmall ? this.small : undefined))?.size === 0;
  }

  /** 0 for a value of another type. */
  get stringBytes(): number {
    return this.text?.length ?? 0;
  }

  begin(type: RdbType): void {
    if (type === "array") throw new Fault("a key is an array, which the engine does not hold", "Upgrade ebbdb.");
    this.type = type;
    if (type === "stream") this.object = new Stream(this.engine.blocks);
    else if (type !== "string" && type !== "module") {
      this.small.begin(KINDS[type]);
      this.isSmall = true;
    }
  }

  /** Adds the value, which is not empty, under the key in `engine.probe`. A string's span must still hold. */
  store(table: Table): Entry {
    const { engine, text, isSmall, draft, object } = this;
    this.forget();
    if (text !== undefined) return storeString(engine, table, engine.probe, text.bytes, text.start, text.end);
    if (isSmall) return this.small.storeIn(table, engine.probe);
    if (draft !== undefined) return draft.storeIn(table, engine.probe.toByteString());
    return table.insertObject(engine.probe, object as StoredObject);
  }

  discard(): void {
    this.draft?.discard();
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
      (this.openDraft() as Hash).setDeadline(field.toByteString(), expiresAtMs);
    }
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

  streamGroup({ name, lastId, entriesRead, pending, consumers }: StreamGroup): void {
    const group = this.stream?.addGroup(name, lastId, BigInt(entriesRead));
    if (group === undefined) return;
    for (const each of consumers) {
      group.addConsumer(each.name, Number(each.seenAtMs), Number(each.activeAtMs ?? each.seenAtMs));
    }
    for (const { id, consumer, deliveredAtMs, deliveryCount } of pending) {
      const delivery = { id, deliveryTimeMs: Number(deliveredAtMs), deliveryCount };
      group.setPending(delivery, group.consumers.get(consumer) as Consumer);
    }
  }

  moduleValue(bytes: Uint8Array): void {
    if (this.type !== undefined) this.object = ModuleValue.of(this.engine.blocks, bytes);
  }

  private get stream(): Stream | undefined {
    return this.object as Stream | undefined;
  }

  private add(name: Span, value: Span | undefined, score: number): void {
    if (this.type === undefined || (this.isSmall && this.small.tryAdd(name, value, score))) return;
    if (addToDraft(this.openDraft(), name.toByteString(), value?.toByteString() ?? "", score)) return;
    fail(`the ${value === undefined ? "member" : "field"} ${quoteBytes(name.toByteString(), 64)} appears twice`);
  }

  private openDraft(): Draft {
    if (this.draft !== undefined) return this.draft;
    const draft = new DRAFTS[this.type as keyof typeof DRAFTS](this.engine);
    this.draft = draft;
    this.isSmall = false;
    this.small.forEach((name, value, score) => void addToDraft(draft, name, value, score));
    return draft;
  }

  private forget(): void {
    this.type = this.text = this.draft = this.object = undefined;
    this.isSmall = false;
  }
}
