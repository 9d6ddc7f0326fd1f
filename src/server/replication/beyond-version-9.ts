/**
 * What a snapshot of version 9 leaves out of one of version 10, as commands: function libraries and streams' counters.
 *
 * They follow such a snapshot in the stream. Redis 6.2, for which it was made, fails them and has no use for them. A later
 * server that was taken for 6.2 loses nothing, and to every other replica they say what it holds already.
 */
import { formatStreamId } from "../../base/stream-id.js";
import type { Args } from "../../engine/command-table.js";
import type { Engine } from "../../engine/engine.js";
import { TableWalk } from "../../engine/keyspace/table-walk.js";
import { Stream } from "../../engine/values/stream/stream.js";

function* countersOf(key: string, { lastId, entriesAdded, maxDeletedId, groups }: Stream): Generator<Args> {
  const counters = ["ENTRIESADDED", `${entriesAdded}`, "MAXDELETEDID", formatStreamId(maxDeletedId)];
  yield ["XSETID", key, formatStreamId(lastId), ...counters];
  for (const group of groups.values()) {
    yield ["XGROUP", "SETID", key, group.name, formatStreamId(group.lastId), "ENTRIESREAD", `${group.entriesRead}`];
  }
}

/** It walks, in one go, each database that has a stream. Take all of it before the engine changes. */
export function* commandsBeyondVersion9(engine: Engine): Generator<Args> {
  for (const code of engine.functions.values()) yield ["FUNCTION", "LOAD", "REPLACE", code];
  for (const { index, table } of engine.databases) {
    if (!table.handles.objects.some((object) => object instanceof Stream)) continue;
    yield ["SELECT", `${index}`];
    const walk = new TableWalk(table);
    try {
      while (walk.advance()) {
        const { object } = walk;
        if (object instanceof Stream) yield* countersOf(walk.bytes.latin1Slice(walk.keyStart, walk.valueStart), object);
      }
    } finally {
      walk.close();
    }
  }
}
