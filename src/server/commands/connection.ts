/** Greeting, logging in and leaving. */
import { createHash, timingSafeEqual } from "node:crypto";
import { type ByteString, toBuffer } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { REDIS_VERSION } from "../../base/version.js";
import { inErrorText, integerArg, refusal, syntaxError } from "../../commands/arguments.js";
import { type Args, keyword, wrongArity } from "../../engine/command-table.js";
import { mapReply, OK, type Reply, StatusReply } from "../../resp/reply.js";
import type { Connection } from "../connection.js";
import type { Caller, ServerCommand } from "./caller.js";
import { clientNameArg } from "./client.js";

const PONG = new StatusReply("PONG");

/** Digests have one length, so the time of the comparison tells nothing, not even how long the password is. */
const digestOf = (bytes: Buffer): Buffer => createHash("sha256").update(bytes).digest();

function logIn(connection: Connection, user: ByteString, password: ByteString): void {
  const { requirepass } = connection.server.settings;
  const isRight = requirepass
    ? timingSafeEqual(digestOf(toBuffer(password)), digestOf(Buffer.from(requirepass)))
    : connection.peer.isLocal;
  if (!isRight || user !== "default") {
    throw new CommandError("WRONGPASS invalid username-password pair or user is disabled.");
  }
  connection.isAuthenticated = true;
}

function auth(caller: Caller, args: Args): Reply {
  const connection = caller.connection;
  if (args.length > 3) throw syntaxError();
  if (args.length === 2 && !connection.server.settings.requirepass) {
    throw refusal(
      "AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?",
    );
  }
  logIn(connection, args.length === 3 ? args[1] : "default", args[args.length - 1]);
  return OK;
}

function hello(caller: Caller, args: Args): Reply {
  const connection = caller.connection;
  const version =
    args.length > 1
      ? integerArg(args[1], "Protocol version is not an integer or out of range")
      : connection.session.protocol;
  if (version !== 2 && version !== 3) throw new CommandError("NOPROTO unsupported protocol version");
  let credentials: Args | undefined;
  let name = connection.name;
  for (let at = 2; at < args.length; at++) {
    const option = keyword(args[at]);
    if (option === "AUTH" && at + 2 < args.length) credentials = [args[++at], args[++at]];
    else if (option === "SETNAME" && at + 1 < args.length) name = clientNameArg(args[++at]);
    else throw refusal(`Syntax error in HELLO option '${inErrorText(args[at])}'`);
  }
  if (credentials !== undefined) logIn(connection, credentials[0], credentials[1]);
  if (connection.needsAuth) {
    throw new CommandError(
      "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time",
    );
  }
  connection.name = name;
  connection.session.protocol = version;
  const { id } = connection;
  const { role } = caller.session.engine;
  const facts = { server: "redis", version: REDIS_VERSION, proto: version, id, mode: "standalone", role, modules: [] };
  return mapReply(Object.entries(facts).flat());
}

function reset(caller: Caller): Reply {
  const connection = caller.connection;
  const { server } = connection;
  if (connection.kind === "replica") throw refusal("can only reset normal client connections");
  caller.session.queue = undefined;
  caller.session.unwatchAll();
  caller.session.db = caller.session.engine.database(0);
  server.pubsub.unsubscribeAll(connection);
  server.activity.monitors.delete(connection);
  connection.session.protocol = 2;
  connection.name = "";
  connection.repliesToSkip = 0;
  connection.isAuthenticated = !server.settings.requirepass && connection.peer.isLocal;
  return new StatusReply("RESET");
}

export const connectionCommands: readonly ServerCommand[] = [
  {
    name: "PING",
    arity: -1,
    flags: ["while_subscribed"],
    summary: "Answers PONG, or the message given.",
    handler(caller, args) {
      if (args.length > 2) throw wrongArity("PING");
      if (caller.connectionIfAny?.isRestrictedToPubSub) return ["pong", args[1] ?? ""];
      return args[1] ?? PONG;
    },
  },
  { name: "ECHO", arity: 2, flags: [], summary: "Answers the message given.", handler: (_, args) => args[1] },
  {
    name: "AUTH",
    arity: -2,
    flags: ["no_auth", "noscript"],
    summary: "Gives the password. The only user is `default`.",
    handler: auth,
  },
  {
    name: "HELLO",
    arity: -1,
    flags: ["no_auth", "noscript"],
    summary: "Chooses RESP2 or RESP3, with AUTH and SETNAME.",
    handler: hello,
  },
  {
    name: "RESET",
    arity: 1,
    flags: ["no_auth", "no_queue", "noscript", "while_subscribed"],
    summary: "Makes the connection like a new one.",
    handler: reset,
  },
  {
    name: "QUIT",
    arity: -1,
    flags: ["no_auth", "no_queue", "noscript", "while_subscribed"],
    summary: "Closes the connection.",
    handler(caller) {
      caller.connection.closesAfterReply = true;
      return OK;
    },
  },
];
