/** Who listens to which channels, and the keyspace notifications that go out on them. */
import type { ByteString } from "../base/bytes.js";
import { matchesGlob } from "../resp/glob.js";
import { ShapedReply } from "../resp/reply.js";
import { bytesOfName } from "./client-memory.js";
import type { Connection } from "./connection.js";

/** Shard channels are a namespace of their own, which patterns do not see. */
export type TopicKind = "channel" | "pattern" | "shard";

const TOPIC_KINDS: readonly TopicKind[] = ["channel", "pattern", "shard"];

/** One client's topics. */
export class Subscriptions {
  count = 0;
  readonly channel = new Set<ByteString>();
  readonly pattern = new Set<ByteString>();
  readonly shard = new Set<ByteString>();
}

export class PubSub {
  readonly subscribers: Record<TopicKind, Map<ByteString, Set<Connection>>> = {
    channel: new Map(),
    pattern: new Map(),
    shard: new Map(),
  };

  constructor(private readonly onChange: () => void) {}

  /** Whether anyone could hear a keyspace notification. */
  get hasAudience(): boolean {
    return this.subscribers.channel.size > 0 || this.subscribers.pattern.size > 0;
  }

  subscribe(connection: Connection, kind: TopicKind, topic: ByteString): void {
    const { subscriptions } = connection;
    if (subscriptions[kind].has(topic)) return;
    if (!connection.server.clientMemory.reserve(connection, "subscribed", bytesOfName(topic))) return;
    subscriptions[kind].add(topic);
    subscriptions.count++;
    const byTopic = this.subscribers[kind];
    byTopic.set(topic, (byTopic.get(topic) ?? new Set()).add(connection));
    this.onChange();
  }

  unsubscribe(connection: Connection, kind: TopicKind, topic: ByteString): void {
    if (!connection.subscriptions[kind].delete(topic)) return;
    connection.subscriptions.count--;
    connection.server.clientMemory.release(connection, "subscribed", bytesOfName(topic));
    const byTopic = this.subscribers[kind];
    byTopic.get(topic)?.delete(connection);
    if (byTopic.get(topic)?.size === 0) byTopic.delete(topic);
    this.onChange();
  }

  unsubscribeAll(connection: Connection): void {
    for (const kind of TOPIC_KINDS) {
      for (const topic of connection.subscriptions[kind]) this.unsubscribe(connection, kind, topic);
    }
  }

  /** Returns the number of deliveries. */
  publish(kind: "channel" | "shard", channel: ByteString, message: ByteString): number {
    const label = kind === "shard" ? "smessage" : "message";
    let deliveries = deliver(this.subscribers[kind].get(channel), [label, channel, message]);
    if (kind === "shard") return deliveries;
    for (const [pattern, connections] of this.subscribers.pattern) {
      if (matchesGlob(pattern, channel)) deliveries += deliver(connections, ["pmessage", pattern, channel, message]);
    }
    return deliveries;
  }
}

function deliver(connections: Set<Connection> | undefined, items: readonly ByteString[]): number {
  if (connections === undefined) return 0;
  const count = connections.size;
  const push = new ShapedReply("push", items);
  for (const connection of connections) {
    connection.send(push);
    // The host can publish without end in one turn, so the limit cannot wait for the turn's end.
    connection.checkOutputLimits();
  }
  return count;
}
