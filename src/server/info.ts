/** The server's fields of `info()` and INFO. */
import { monotonicMs } from "../base/slices.js";
import type { Info, ReplicaInfo, ReplicationInfo, StatsInfo } from "../store/info/fields.js";
import { fullNameOf } from "./activity.js";
import type { Replica } from "./replication/replica.js";
import type { ServerState } from "./server-state.js";

const secondsSince = (ms: number | undefined): number =>
  ms === undefined ? -1 : Math.floor((monotonicMs() - ms) / 1000);

const replicaInfo = ({ host, listeningPort, state, ackedOffset, heardAtMs }: Replica): ReplicaInfo => ({
  ip: host,
  port: listeningPort,
  state: state ?? "wait_bgsave",
  offset: ackedOffset ?? 0,
  lag: secondsSince(heardAtMs),
});

function linkInfo({ replication: { master, link, history } }: ServerState): Partial<ReplicationInfo> {
  const isUp = link?.state === "connected";
  return {
    masterHost: master?.host,
    masterPort: master?.port,
    masterLinkStatus: isUp ? "up" : "down",
    masterLinkError: link?.lastError?.message,
    masterLinkDownSinceSeconds: isUp ? undefined : secondsSince(link?.downSinceMs),
    masterLastIoSecondsAgo: secondsSince(isUp ? link.socket?.heardAtMs : undefined),
    masterSyncInProgress: link?.state === "sync",
    slaveReplOffset: history.offset,
    slavePriority: 0,
    slaveReadOnly: true,
  };
}

function replicationInfo(server: ServerState): Partial<ReplicationInfo> {
  const { history, replicas } = server.replication;
  server.replication.catchUp();
  return {
    ...(server.store.engine.role === "replica" ? linkInfo(server) : {}),
    connectedSlaves: replicas.size,
    slaves: [...replicas].map(replicaInfo),
    masterReplid: history.id,
    masterReplid2: history.previousId,
    masterReplOffset: history.offset,
    secondReplOffset: history.previousIdEndOffset + 1,
    replBacklogActive: history.hasBacklog,
    replBacklogSize: server.settings.replBacklogSize,
    replBacklogFirstByteOffset: history.hasBacklog ? history.offset - history.heldBytes + 1 : 0,
    replBacklogHistlen: history.heldBytes,
  };
}

function statsInfo({ activity: { counters, errorsByCode }, pubsub }: ServerState): Partial<StatsInfo> {
  return {
    totalConnectionsReceived: counters.connections,
    rejectedConnections: counters.rejectedConnections,
    clientQueryBufferLimitDisconnections: counters.inputLimitDrops,
    clientOutputBufferLimitDisconnections: counters.outputLimitDrops,
    totalErrorReplies: [...errorsByCode.values()].reduce((sum, count) => sum + count, 0),
    pubsubChannels: pubsub.subscribers.channel.size,
    pubsubPatterns: pubsub.subscribers.pattern.size,
    syncFull: counters.fullSyncs,
    syncPartialOk: counters.partialSyncs,
    syncPartialErr: counters.refusedPartialSyncs,
    unexpectedErrorReplies: counters.failedMasterCommands,
  };
}

function commandStats({ activity }: ServerState): Info["commandstats"] {
  const entries = [...activity.byCommand].map(([{ command }, { calls, durationMs, rejectedCalls, failedCalls }]) => {
    const usec = Math.round(durationMs * 1000);
    const usecPerCall = Math.round((100 * usec) / Math.max(1, calls)) / 100;
    return [`cmdstat_${fullNameOf(command)}`, { calls, usec, usecPerCall, rejectedCalls, failedCalls }];
  });
  return Object.fromEntries(entries);
}

export function addServerInfo(server: ServerState): void {
  const info = server.store.info;
  info.extend("server", () => {
    const ports = [...server.listeners].map(({ port, tlsPort }) => port ?? tlsPort);
    return { tcpPort: ports.find((port) => port !== undefined) ?? 0 };
  });
  info.extend("clients", () => {
    const clients = [...server.connections.values()].filter(({ kind }) => kind !== "replica");
    return {
      connectedClients: clients.length,
      blockedClients: clients.filter(({ wait }) => wait?.timeoutReply !== undefined).length,
      pubsubClients: clients.filter(({ kind }) => kind === "pubsub").length,
    };
  });
  info.extend("stats", () => statsInfo(server));
  info.extend("replication", () => replicationInfo(server));
  info.extend("commandstats", () => commandStats(server));
  info.extend("errorstats", () =>
    Object.fromEntries([...server.activity.errorsByCode].map(([code, count]) => [`errorstat_${code}`, { count }])),
  );
  info.onReset(() => server.activity.resetCounters());
}
