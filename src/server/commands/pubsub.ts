import { refusal } from "../../commands/arguments.js";
import { matchesGlob } from "../../resp/glob.js";
import { type Reply, ShapedReply } from "../../resp/reply.js";
import type { Connection } from "../connection.js";
import { ReplySequence } from "../protocol/reply-writer.js";
import type { TopicKind } from "../pubsub.js";
import type { ServerCommand } from "./caller.js";

function confirmation({ subscriptions }: Connection, name: string, kind: TopicKind, topic: string | null): Reply {
  const count = kind === "shard" ? subscriptions.shard.size : subscriptions.count - subscriptions.shard.size;
  return new ShapedReply("push", [name.toLowerCase(), topic, count]);
}

const subscriptionCommands = (prefix: string, kind: TopicKind, topics: string): ServerCommand[] => [
  {
    name: `${prefix}SUBSCRIBE`,
    arity: -2,
    flags: ["pubsub", "noscript", "while_subscribed"],
    summary: `Listens to ${topics}.`,
    handler(caller, args) {
      const connection = caller.connection;
      const confirmations: Reply[] = [];
      for (let at = 1; at < args.length && !connection.isClosing; at++) {
        caller.server.pubsub.subscribe(connection, kind, args[at]);
        confirmations.push(confirmation(connection, `${prefix}SUBSCRIBE`, kind, args[at]));
      }
      return new ReplySequence(confirmations);
    },
  },
  {
    name: `${prefix}UNSUBSCRIBE`,
    arity: -1,
    flags: ["pubsub", "noscript", "while_subscribed"],
    summary: `Stops listening to some or all ${topics}.`,
    handler(caller, args) {
      const connection = caller.connection;
      const chosen = args.length > 1 ? args.slice(1) : [...connection.subscriptions[kind]];
      const confirmations = (chosen.length > 0 ? chosen : [null]).map((topic) => {
        if (topic !== null) connection.server.pubsub.unsubscribe(connection, kind, topic);
        return confirmation(connection, `${prefix}UNSUBSCRIBE`, kind, topic);
      });
      return new ReplySequence(confirmations);
    },
  },
];

const publishCommand = (name: string, kind: "channel" | "shard", summary: string): ServerCommand => ({
  name,
  arity: 3,
  flags: ["pubsub", "may_replicate"],
  summary,
  handler(caller, args) {
    const server = caller.server;
    server.replication.sendToReplicasOnly(args);
    return server.pubsub.publish(kind, args[1], args[2]);
  },
});

const surveyCommands = (prefix: string, kind: "channel" | "shard", topics: string): ServerCommand[] => [
  {
    name: `PUBSUB ${prefix}CHANNELS`,
    arity: -2,
    flags: ["pubsub"],
    summary: `The ${topics} that have subscribers.`,
    handler(caller, args) {
      if (args.length > 3)
        throw refusal(`unknown subcommand or wrong number of arguments for '${args[1]}'. Try PUBSUB HELP.`);
      const channels = [...caller.server.pubsub.subscribers[kind].keys()];
      return args.length === 2 ? channels : channels.filter((channel) => matchesGlob(args[2], channel));
    },
  },
  {
    name: `PUBSUB ${prefix}NUMSUB`,
    arity: -2,
    flags: ["pubsub"],
    summary: `Counts the subscribers of ${topics}.`,
    handler: (caller, args) =>
      args.slice(2).flatMap((channel) => [channel, caller.server.pubsub.subscribers[kind].get(channel)?.size ?? 0]),
  },
];

export const pubsubCommands: readonly ServerCommand[] = [
  ...subscriptionCommands("", "channel", "channels"),
  ...subscriptionCommands("P", "pattern", "patterns of channels"),
  ...subscriptionCommands("S", "shard", "shard channels"),
  publishCommand("PUBLISH", "channel", "Sends a message to a channel's subscribers, here and on replicas."),
  publishCommand("SPUBLISH", "shard", "Sends a message to a shard channel's subscribers."),
  ...surveyCommands("", "channel", "channels"),
  ...surveyCommands("SHARD", "shard", "shard channels"),
  {
    name: "PUBSUB NUMPAT",
    arity: 2,
    flags: ["pubsub"],
    summary: "Counts the patterns that have subscribers.",
    handler: (caller) => caller.server.pubsub.subscribers.pattern.size,
  },
];
