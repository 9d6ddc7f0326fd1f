/** CLIENT: looking at connections, and acting on them. */
import type { ByteString } from "../../base/bytes.js";
import { toByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { monotonicMs } from "../../base/slices.js";
import { inErrorText, integerArg, refusal, syntaxError, timeoutMsArg } from "../../commands/arguments.js";
import { type Args, keyword } from "../../engine/command-table.js";
import { OK, type Reply, VerbatimReply } from "../../resp/reply.js";
import { fullNameOf } from "../activity.js";
import { heldBytesOf } from "../client-memory.js";
import type { Connection } from "../connection.js";
import type { Caller, ServerCommand } from "./caller.js";

type Filter = (connection: Connection) => boolean;

/** CLIENT LIST separates its fields by spaces and its clients by line ends, so a name may hold neither. */
export function clientNameArg(arg: ByteString, what = "Client names"): ByteString {
  if (/[^!-~]/.test(arg)) throw refusal(`${what} cannot contain spaces, newlines or special characters.`);
  return arg;
}

function flagsOf(connection: Connection): string {
  const { session, kind } = connection;
  const flags = {
    O: connection.server.activity.monitors.has(connection),
    S: kind === "replica",
    P: kind === "pubsub",
    x: session.queue !== undefined,
    b: connection.wait !== undefined,
    d: session.watchedKeyChanged,
    U: connection.peer.address.endsWith(":0"),
  };
  return Object.entries(flags).reduce((letters, [letter, isSet]) => (isSet ? letters + letter : letters), "") || "N";
}

function describe(connection: Connection): ByteString {
  const { session, subscriptions, peer, output, command, library } = connection;
  const secondsSince = (ms: number): number => Math.floor((monotonicMs() - ms) / 1000);
  const unreadBytes = connection.inputBytes - connection.held.queued;
  const fields = {
    id: connection.id,
    addr: toByteString(peer.address),
    laddr: toByteString(peer.localAddress),
    fd: -1,
    name: connection.name,
    age: secondsSince(connection.openedAtMs),
    idle: secondsSince(connection.activeAtMs),
    flags: flagsOf(connection),
    db: session.db.index,
    sub: subscriptions.channel.size,
    psub: subscriptions.pattern.size,
    ssub: subscriptions.shard.size,
    multi: session.queue?.calls.length ?? -1,
    watch: session.watched.length,
    qbuf: unreadBytes,
    "qbuf-free": 0,
    "argv-mem": 0,
    "multi-mem": connection.held.queued,
    obl: 0,
    oll: 0,
    omem: output.pendingBytes,
    "tot-mem": unreadBytes + heldBytesOf(connection) + output.pendingBytes,
    events: output.pendingBytes > 0 ? "rw" : "r",
    cmd: command === undefined ? "NULL" : fullNameOf(command.command),
    user: "default",
    redir: -1,
    resp: connection.session.protocol,
    "lib-name": library.name,
    "lib-ver": library.version,
  };
  const pairs = Object.entries(fields).map(([name, value]) => `${name}=${value}`);
  return `${pairs.join(" ")}\n`;
}

function typeFilter(arg: ByteString): Filter {
  const type = arg.toLowerCase().replace(/^slave$/, "replica");
  if (!["normal", "replica", "pubsub", "master"].includes(type)) {
    throw refusal(`Unknown client type '${inErrorText(arg)}'`);
  }
  return (connection) => connection.kind === type;
}

function list(caller: Caller, args: Args): Reply {
  const option = keyword(args[2] ?? "");
  let filter: Filter = () => true;
  if (option === "TYPE" && args.length === 4) filter = typeFilter(args[3]);
  else if (option === "ID" && args.length > 3) {
    const ids = new Set(args.slice(3).map((arg) => integerArg(arg, "Invalid client ID")));
    filter = ({ id }) => ids.has(id);
  } else if (args.length > 2) throw syntaxError();
  return new VerbatimReply([...caller.server.connections.values()].filter(filter).map(describe).join(""));
}

function killFilter(option: string, value: ByteString): Filter {
  if (option === "TYPE") return typeFilter(value);
  if (option === "ADDR") return ({ peer }) => toByteString(peer.address) === value;
  if (option === "LADDR") return ({ peer }) => toByteString(peer.localAddress) === value;
  if (option === "USER") {
    if (value !== "default") throw refusal(`No such user '${inErrorText(value)}'`);
    return () => true;
  }
  if (option === "MAXAGE") {
    const ageMs = 1000 * integerArg(value, "maxage is not an integer or out of range");
    if (ageMs <= 0) throw refusal("maxage should be greater than 0");
    return ({ openedAtMs }) => monotonicMs() - openedAtMs >= ageMs;
  }
  if (option !== "ID") throw syntaxError();
  const problem = "client-id should be greater than 0";
  const wanted = integerArg(value, problem);
  if (wanted < 1) throw refusal(problem);
  return ({ id }) => id === wanted;
}

function kill(caller: Caller, args: Args): Reply {
  const server = caller.server;
  const isOldForm = args.length === 3;
  const options = isOldForm ? ["ADDR", args[2], "SKIPME", "no"] : args.slice(2);
  if (options.length % 2 !== 0) throw syntaxError();
  const filters: Filter[] = [];
  let sparesCaller = true;
  let wantsMaster = false;
  for (let at = 0; at < options.length; at += 2) {
    const [option, word] = [keyword(options[at]), keyword(options[at + 1])];
    if (option === "SKIPME" && (word === "YES" || word === "NO")) sparesCaller = word === "YES";
    else filters.push(killFilter(option, options[at + 1]));
    wantsMaster ||= option === "TYPE" && word === "MASTER";
  }
  if (wantsMaster && filters.length === 1) return Number(server.replication.link?.cut() ?? false);
  const own = caller.connectionIfAny;
  const victims = [...server.connections.values()].filter(
    (each) => !(sparesCaller && each === own) && filters.every((matches) => matches(each)),
  );
  for (const victim of victims) {
    if (victim === own) victim.closesAfterReply = true;
    else victim.drop();
  }
  if (isOldForm && victims.length === 0) throw refusal("No such client");
  return isOldForm ? OK : victims.length;
}

function unblock(caller: Caller, args: Args): Reply {
  const mode = keyword(args[3] ?? "TIMEOUT");
  if (args.length > 4) throw syntaxError();
  if (mode !== "TIMEOUT" && mode !== "ERROR") throw refusal("CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
  const wanted = integerArg(args[2]);
  const connection = [...caller.server.connections.values()].find(({ id }) => id === wanted);
  const timeoutReply = connection?.wait?.timeoutReply;
  if (connection === undefined || timeoutReply === undefined) return 0;
  connection.resume(
    mode === "ERROR" ? new CommandError("UNBLOCKED client unblocked via CLIENT UNBLOCK") : timeoutReply(),
  );
  return 1;
}

function pause(caller: Caller, args: Args): Reply {
  const mode = keyword(args[3] ?? "ALL");
  if (args.length > 4) throw syntaxError();
  if (mode !== "ALL" && mode !== "WRITE") throw refusal("CLIENT PAUSE mode must be WRITE or ALL");
  caller.server.pause.forMs(timeoutMsArg(args[2]), mode === "ALL");
  return OK;
}

function setReplyMode(caller: Caller, args: Args): Reply {
  const connection = caller.connection;
  const mode = keyword(args[2]);
  if (mode === "ON") connection.repliesToSkip = 0;
  else if (mode === "OFF") connection.repliesToSkip = Number.POSITIVE_INFINITY;
  else if (mode === "SKIP") connection.repliesToSkip = Math.max(connection.repliesToSkip, 2);
  else throw syntaxError();
  return OK;
}

function setInfo(caller: Caller, args: Args): Reply {
  const { library } = caller.connection;
  const attribute = args[2].toLowerCase();
  if (attribute !== "lib-name" && attribute !== "lib-ver")
    throw refusal(`Unrecognized option '${inErrorText(args[2])}'`);
  library[attribute === "lib-name" ? "name" : "version"] = clientNameArg(args[3], attribute);
  return OK;
}

export const clientCommands: readonly ServerCommand[] = [
  {
    name: "CLIENT ID",
    arity: 2,
    flags: ["noscript"],
    summary: "The connection's id.",
    handler: (caller) => caller.connection.id,
  },
  {
    name: "CLIENT GETNAME",
    arity: 2,
    flags: ["noscript"],
    summary: "The connection's name.",
    handler: (caller) => caller.connection.name || null,
  },
  {
    name: "CLIENT SETNAME",
    arity: 3,
    flags: ["noscript"],
    summary: "Names the connection.",
    handler(caller, args) {
      caller.connection.name = clientNameArg(args[2]);
      return OK;
    },
  },
  {
    name: "CLIENT SETINFO",
    arity: 4,
    flags: ["noscript"],
    summary: "Notes the client's LIB-NAME or LIB-VER.",
    handler: setInfo,
  },
  {
    name: "CLIENT INFO",
    arity: 2,
    flags: ["noscript"],
    summary: "The connection's line of CLIENT LIST.",
    handler: (caller) => new VerbatimReply(describe(caller.connection)),
  },
  { name: "CLIENT LIST", arity: -2, flags: ["admin"], summary: "A line for each connection.", handler: list },
  {
    name: "CLIENT KILL",
    arity: -3,
    flags: ["admin"],
    summary: "Ends connections, by ID, TYPE, ADDR, LADDR or USER.",
    handler: kill,
  },
  { name: "CLIENT UNBLOCK", arity: -3, flags: ["admin"], summary: "Ends a client's blocking wait.", handler: unblock },
  {
    name: "CLIENT PAUSE",
    arity: -3,
    flags: ["admin"],
    summary: "Holds back clients' requests, or only their writes, for some milliseconds.",
    handler: pause,
  },
  {
    name: "CLIENT UNPAUSE",
    arity: 2,
    flags: ["admin"],
    summary: "Ends CLIENT PAUSE.",
    handler(caller) {
      caller.server.pause.endTimed();
      return OK;
    },
  },
  {
    name: "CLIENT REPLY",
    arity: 3,
    flags: ["noscript"],
    summary: "Turns replies ON or OFF, or SKIPs one.",
    handler: setReplyMode,
  },
  {
    name: "CLIENT NO-EVICT",
    arity: 3,
    flags: ["admin"],
    summary: "Accepted without effect: ebbdb never evicts clients.",
    handler(_, args) {
      if (!["ON", "OFF"].includes(keyword(args[2]))) throw syntaxError();
      return OK;
    },
  },
];
