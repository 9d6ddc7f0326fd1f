/** A stream's value in JSON lines. Only `entries` is needed; the rest defaults to what Redis assumes for an old file. */
import type { ByteString } from "../../base/bytes.js";
import { MAX_IDEMPOTENCE } from "../../base/idempotence-limits.js";
import { compareStreamIds, formatStreamId, parseStreamId, ZERO_ID } from "../../base/stream-id.js";
import type {
  StreamConsumer,
  StreamDelivery,
  StreamEntry,
  StreamGroup,
  StreamId,
  StreamIdempotence,
  StreamMeta,
  StreamProducer,
  ValuePiece,
} from "../../rdb/codec/records.js";
import { ASSUMED_IDEMPOTENCE, assumedEntriesRead } from "../../rdb/codec/stream-history.js";
import {
  arrayOf,
  bytesOf,
  countOf,
  int64Of,
  LineProblem,
  objectOf,
  optional,
  pairsOf,
  refuseRepeats,
  tupleOf,
  wrong,
} from "./json-values.js";

function idOf(value: unknown, what: string): StreamId {
  const id = typeof value === "string" ? parseStreamId(value) : undefined;
  if (id === undefined) throw wrong(what, 'an id such as "1700000000000-0"', value);
  return id;
}

export function streamOf(value: unknown): ValuePiece {
  const names = ["entries", "lastId", "firstId", "maxDeletedId", "entriesAdded", "groups", "idempotence"] as const;
  const given = objectOf(value, "a stream's value", names);
  const items = arrayOf(given.entries, '"entries"').map(entryOf);
  let newestId = ZERO_ID;
  for (const { id } of items) {
    if (compareStreamIds(id, newestId) <= 0) {
      throw new LineProblem(`entry ids must ascend, and ${formatStreamId(id)} follows ${formatStreamId(newestId)}`);
    }
    newestId = id;
  }
  const meta = {
    length: items.length,
    lastId: optional(given.lastId, '"lastId"', idOf) ?? newestId,
    firstId: optional(given.firstId, '"firstId"', idOf) ?? items[0]?.id ?? ZERO_ID,
    maxDeletedId: optional(given.maxDeletedId, '"maxDeletedId"', idOf) ?? ZERO_ID,
    entriesAdded: optional(given.entriesAdded, '"entriesAdded"', int64Of) ?? items.length,
  };
  if (compareStreamIds(meta.lastId, newestId) < 0)
    throw wrong('"lastId"', "the last entry's id or later", given.lastId);
  if (meta.entriesAdded < items.length) throw wrong('"entriesAdded"', `${items.length} or more`, given.entriesAdded);
  const groups = arrayOf(given.groups ?? [], '"groups"').map((group) => groupOf(group, meta));
  refuseRepeats(groups.map(nameOf), "the group");
  return {
    type: "stream",
    items,
    meta,
    groups,
    idempotence: optional(given.idempotence, '"idempotence"', idempotenceOf),
  };
}

const nameOf = ({ name }: { name: ByteString }): ByteString => name;

function entryOf(value: unknown): StreamEntry {
  const [id, pairs] = tupleOf(value, "an entry", "[id, [[field, value], ...]]", 2, 2);
  const fields = pairsOf(pairs, "an entry's fields")
    .flatMap((pair) => tupleOf(pair, "an entry's field", "[field, value]", 2, 2))
    .map((text) => bytesOf(text, "an entry's field"));
  if (fields.length === 0) throw wrong("an entry's fields", "one pair or more", pairs);
  return { id: idOf(id, "an entry's id"), fields };
}

function groupOf(value: unknown, meta: StreamMeta): StreamGroup {
  const given = objectOf(value, "a group", ["name", "lastId", "entriesRead", "pending", "consumers", "released"]);
  const pending = arrayOf(given.pending ?? [], '"pending"').map((item) => {
    const [id, consumer, deliveredAtMs, count] = tupleOf(item, "a pending entry", "[id, consumer, ms, count]", 2, 4);
    return { ...deliveryOf([id, deliveredAtMs, count]), consumer: bytesOf(consumer, "a pending entry's consumer") };
  });
  const released = arrayOf(given.released ?? [], '"released"').map((item) =>
    deliveryOf(tupleOf(item, "a released entry", "[id, ms, count]", 1, 3)),
  );
  pending.sort((a, b) => compareStreamIds(a.id, b.id));
  refuseRepeats(
    [...pending, ...released].map(({ id }) => formatStreamId(id)),
    "the pending entry",
  );
  const consumers = arrayOf(given.consumers ?? [], '"consumers"').map(consumerOf);
  refuseRepeats(consumers.map(nameOf), "the consumer");
  const listed = new Set(consumers.map(nameOf));
  for (const { consumer, deliveredAtMs } of pending) {
    if (!listed.has(consumer)) consumers.push({ name: consumer, seenAtMs: deliveredAtMs });
    listed.add(consumer);
  }
  const lastId = idOf(given.lastId, 'a group\'s "lastId"');
  return {
    name: bytesOf(given.name, 'a group\'s "name"'),
    lastId,
    entriesRead: optional(given.entriesRead, '"entriesRead"', int64Of) ?? assumedEntriesRead(meta, lastId),
    pending,
    consumers,
    released: released.length === 0 ? undefined : released,
  };
}

const deliveryOf = ([id, deliveredAtMs, count]: readonly unknown[]): StreamDelivery => ({
  id: idOf(id, "a pending entry's id"),
  deliveredAtMs: int64Of(deliveredAtMs ?? 0, "a delivery time"),
  deliveryCount: int64Of(count ?? 1, "a delivery count"),
});

function consumerOf(value: unknown): StreamConsumer {
  const given = objectOf(value, "a consumer", ["name", "seenAtMs", "activeAtMs"]);
  return {
    name: bytesOf(given.name, 'a consumer\'s "name"'),
    seenAtMs: int64Of(given.seenAtMs ?? 0, '"seenAtMs"'),
    activeAtMs: optional(given.activeAtMs, '"activeAtMs"', int64Of),
  };
}

function idempotenceOf(value: unknown, what: string): StreamIdempotence {
  const given = objectOf(value, what, ["durationSeconds", "maxSize", "addedCount", "duplicateCount", "producers"]);
  const setting = (name: keyof typeof MAX_IDEMPOTENCE): number =>
    countOf(given[name] ?? ASSUMED_IDEMPOTENCE[name], `"${name}"`, MAX_IDEMPOTENCE[name], 1);
  const producers = arrayOf(given.producers ?? [], '"producers"').map(producerOf);
  refuseRepeats(producers.map(nameOf), "the producer");
  return {
    durationSeconds: setting("durationSeconds"),
    maxSize: setting("maxSize"),
    producers,
    addedCount: int64Of(given.addedCount ?? 0, '"addedCount"'),
    duplicateCount: int64Of(given.duplicateCount ?? 0, '"duplicateCount"'),
  };
}

function producerOf(value: unknown): StreamProducer {
  const given = objectOf(value, "a producer", ["name", "messages"]);
  const messages = pairsOf(given.messages, '"messages"').map((item) => {
    const [messageId, entryId] = tupleOf(item, "a message", "[message id, entry id]", 2, 2);
    return [bytesOf(messageId, "a message's id"), idOf(entryId, "a message's entry")] as const;
  });
  refuseRepeats(
    messages.map(([messageId]) => messageId),
    "the message",
  );
  return { name: bytesOf(given.name, 'a producer\'s "name"'), messages };
}
