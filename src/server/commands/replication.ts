import { toText } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { parseInt64 } from "../../base/int64.js";
import {
  inErrorText,
  integerArg,
  integerArgInRange,
  refusal,
  syntaxError,
  timeoutMsArg,
} from "../../commands/arguments.js";
import { parseMasterUrl } from "../../config/master-url.js";
import { type Args, keyword } from "../../engine/command-table.js";
import { hostAndPort, isHostName } from "../../resp/redis-url.js";
import { OK, type Reply, StatusReply } from "../../resp/reply.js";
import { NO_REPLY } from "../protocol/reply-writer.js";
import { kindOfValkey } from "../replication/replica-limits.js";
import type { SyncRequest } from "../replication/replication.js";
import { type Caller, replyLater, type ServerCommand } from "./caller.js";

/** After a full sync, there is no log for writes until its base is on disk, so the reply waits for that if it can. */
function promote({ server, connectionThatCanWait: connection }: Caller): Reply {
  const { persistence } = server.store;
  server.replication.promote();
  if (connection === undefined || persistence === undefined) return OK;
  return replyLater(connection, () => persistence.settled().then(() => OK));
}

function replicaOf(caller: Caller, args: Args): Reply {
  const { replication } = caller.server;
  if (keyword(args[1]) === "NO" && keyword(args[2]) === "ONE") return promote(caller);
  const port = integerArgInRange(args[2], 1, 65_535, "Invalid master port");
  if (!isHostName(args[1])) throw refusal("Invalid master host");
  const { master, link } = replication;
  const isSame = master?.host.toLowerCase() === args[1].toLowerCase() && master.port === port;
  if (isSame && link?.state === "connected") return new StatusReply("OK Already connected to specified master");
  // The link tells how it fares by INFO and by event.
  replication.follow(isSame ? master : parseMasterUrl(`redis://${hostAndPort(args[1], port)}`)).catch(() => {});
  return OK;
}

/** A master that runs FAILOVER has stepped down, and now asks its replica to take over and be its master. */
function takeOver({ server, session }: Caller, id: string): void {
  if (session.engine.role === "master") throw refusal("PSYNC FAILOVER can't be sent to a master.");
  if (id.toLowerCase() !== server.replication.history.id) throw refusal("PSYNC FAILOVER replid must match my replid.");
  server.replication.promote();
}

function partialSync(caller: Caller, args: Args): Reply {
  const request = { id: args[1], nextOffset: integerArg(args[2]) };
  if (keyword(args[3] ?? "") === "FAILOVER" && caller.connection.kind !== "replica") takeOver(caller, request.id);
  return sync(caller, request);
}

function sync(caller: Caller, request: SyncRequest | undefined): Reply {
  const { server, replica } = caller.connection;
  if (replica.state !== undefined) return NO_REPLY;
  if (caller.session.engine.role === "replica" && server.replication.link?.state !== "connected") {
    throw new CommandError("NOMASTERLINK Can't SYNC while not connected with my master");
  }
  server.replication.addReplica(replica, request);
  return NO_REPLY;
}

function configure(caller: Caller, args: Args): Reply {
  const { server, replica } = caller.connection;
  if (args.length % 2 === 0) throw syntaxError();
  for (let at = 1; at < args.length; at += 2) {
    const value = args[at + 1];
    switch (args[at].toLowerCase()) {
      case "ack": {
        const offset = parseInt64(value);
        if (offset !== undefined && replica.state !== undefined) server.replication.noteAck(replica, Number(offset));
        return NO_REPLY;
      }
      case "getack":
        return NO_REPLY;
      case "listening-port":
        replica.listeningPort = integerArg(value);
        break;
      case "ip-address":
        if (!isHostName(value)) throw refusal("REPLCONF ip-address provided by replica instance is not a host");
        replica.host = toText(value);
        break;
      case "capa":
        replica.takesEofForm ||= keyword(value) === "EOF";
        replica.takesNewId ||= keyword(value) === "PSYNC2";
        if (keyword(value) === "RDB-CHANNEL-REPL") replica.kind = "redis 8";
        else if (keyword(value) === "EBBDB") replica.kind = "ebbdb";
        break;
      case "version":
        if (!/^\d+\.\d+\.\d+$/.test(value)) throw refusal(`Unrecognized version format: ${inErrorText(value)}`);
        if (replica.kind !== "ebbdb") replica.kind = kindOfValkey(Number.parseInt(value, 10));
        break;
      case "rdb-only":
        replica.wantsOnlySnapshot = integerArgInRange(value, 0, 1) === 1;
        break;
      default:
        throw refusal(`Unrecognized REPLCONF option: ${inErrorText(args[at])}`);
    }
  }
  return OK;
}

function wait(caller: Caller, args: Args): Reply {
  if (caller.session.engine.role === "replica") throw refusal("WAIT cannot be used with replica instances.");
  const wantedCount = integerArg(args[1]);
  const timeoutMs = timeoutMsArg(args[2]);
  return caller.server.replication.waitForReplicas(caller.connectionThatCanWait, wantedCount, timeoutMs);
}

function role(caller: Caller): Reply {
  const { replication } = caller.server;
  replication.catchUp();
  const { master, link, history } = replication;
  if (caller.session.engine.role === "replica") {
    const state = link?.state ?? (master === undefined ? "none" : "connect");
    return ["slave", master?.host ?? "", master?.port ?? 0, state, state === "connected" ? history.offset : -1];
  }
  const online = [...replication.replicas].filter(({ state }) => state === "online");
  const rows = online.map(({ host, listeningPort, ackedOffset }) => [host, `${listeningPort}`, `${ackedOffset ?? 0}`]);
  return ["master", history.offset, rows];
}

export const replicationCommands: readonly ServerCommand[] = [
  {
    name: "REPLICAOF",
    arity: 3,
    flags: ["admin"],
    summary: "Follows a master, or with NO ONE becomes one.",
    handler: replicaOf,
  },
  { name: "SLAVEOF", arity: 3, flags: ["admin"], summary: "The old name of REPLICAOF.", handler: replicaOf },
  { name: "ROLE", arity: 1, flags: ["noscript"], summary: "Master or replica, with offsets.", handler: role },
  { name: "WAIT", arity: 3, flags: [], summary: "Waits until replicas have every write so far.", handler: wait },
  {
    name: "PSYNC",
    arity: -3,
    flags: ["admin", "no_multi"],
    summary: "Sent by a replica to start or resume the stream of writes. With FAILOVER, it first promotes this cache.",
    handler: partialSync,
  },
  {
    name: "SYNC",
    arity: 1,
    flags: ["admin", "no_multi"],
    summary: "The old form of PSYNC, which `redis-cli --rdb` uses.",
    handler: (caller) => sync(caller, undefined),
  },
  { name: "REPLCONF", arity: -1, flags: ["admin"], summary: "Sent by a replica about itself.", handler: configure },
];
