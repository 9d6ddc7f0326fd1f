/** Takes one request of a client to the engine, and its reply back. */

import { CommandError } from "../base/errors.js";
import { monotonicMs } from "../base/slices.js";
import { type Args, type DeclaredCommand, unknownCommand } from "../engine/command-table.js";
import type { Reply } from "../resp/reply.js";
import { fullNameOf } from "./activity.js";
import { bytesOfArgs, bytesOfNames } from "./client-memory.js";
import type { Connection } from "./connection.js";
import { NO_REPLY } from "./protocol/reply-writer.js";

/** Made once, since a stranger may ask for it without end, and a stack trace costs more than a command. */
const NO_AUTH = new CommandError("NOAUTH Authentication required.");

/** Returns the time at which it ended, which is also the next one's start: one clock reading times each command. */
export function dispatch(connection: Connection, request: Args, startMs: number): number {
  const { server, session } = connection;
  const { stats } = session.engine;
  const changesBefore = stats.changes;
  let declared: DeclaredCommand | undefined;
  let args = request;
  let reply: Reply;
  server.replyBudget.restart();
  try {
    args = server.renames?.resolve(request) ?? request;
    declared = admit(connection, args);
    reply = execute(connection, declared, args);
  } catch (error) {
    if (declared === undefined && session.queue !== undefined) session.queue.hasError = true;
    reply = server.asErrorReply(error);
  }
  if (connection.held.queued + connection.held.watched > 0) releaseEnded(connection);
  if (stats.changes !== changesBefore) connection.noteWrite();
  if (session.blockRequest !== undefined) server.blocking.block(connection);
  else if (connection.wait === undefined) connection.reply(reply);
  const endMs = monotonicMs();
  if (declared !== undefined) server.activity.record(connection, declared, args, reply, endMs - startMs);
  if (server.blocking.hasReadyKeys) server.blocking.serveReadyKeys();
  return endMs;
}

function admit(connection: Connection, args: Args): DeclaredCommand {
  const declared = connection.session.engine.commands.resolve(args);
  const { command } = declared;
  if (command.flags.includes("not_served")) throw unknownCommand(args);
  connection.command = declared;
  let refusal: CommandError;
  if (connection.needsAuth && !command.flags.includes("no_auth")) refusal = NO_AUTH;
  else if (connection.isRestrictedToPubSub && !command.flags.includes("while_subscribed")) {
    refusal = new CommandError(
      `ERR Can't execute '${fullNameOf(command)}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context`,
    );
  } else return declared;
  connection.server.activity.totalsOf(declared).rejectedCalls++;
  throw refusal;
}

function execute(connection: Connection, declared: DeclaredCommand, args: Args): Reply {
  const { session } = connection;
  if (session.queue !== undefined) {
    const isKept = connection.server.clientMemory.reserve(connection, "queued", bytesOfArgs(args));
    return isKept ? session.engine.execute(session, args) : NO_REPLY;
  }
  if (declared.group === "transactions" && declared.command.name === "WATCH") return watch(connection, declared, args);
  return session.engine.executeDeclared(session, declared, args);
}

function watch(connection: Connection, declared: DeclaredCommand, args: Args): Reply {
  const { session, server } = connection;
  const mostBytes = bytesOfNames(args);
  const countBefore = session.watched.length;
  if (!server.clientMemory.reserve(connection, "watched", mostBytes)) return NO_REPLY;
  try {
    return session.engine.executeDeclared(session, declared, args);
  } finally {
    const newKeys = session.watched.slice(countBefore).map(({ key }) => key);
    if (!connection.isClosing) server.clientMemory.release(connection, "watched", mostBytes - bytesOfNames(newKeys));
  }
}

/** The engine ends transactions and watches, and knows nothing of what they cost. */
function releaseEnded(connection: Connection): void {
  const { session, server } = connection;
  if (session.queue === undefined) server.clientMemory.release(connection, "queued");
  if (session.watched.length === 0) server.clientMemory.release(connection, "watched");
}

/** Whether a request must wait for the end of the pause that is on. Replicas' acknowledgements never do. */
export function isPausedFor(connection: Connection, args: Args): boolean {
  const { session, server } = connection;
  if (connection.kind === "replica") return false;
  if (server.pause.holdsReads) return true;
  const writes = ({ isWrite, command }: DeclaredCommand): boolean => isWrite || command.flags.includes("may_replicate");
  try {
    const declared = session.engine.commands.resolve(server.renames?.resolve(args) ?? args);
    if (declared.command.name !== "EXEC") return writes(declared);
    return session.queue?.calls.some((call) => writes(call.declared)) ?? false;
  } catch {
    return false; // Running it reports the error.
  }
}
