/** Takes one request of a client to the engine, and its reply back. */

import { CommandError } from "../base/errors.js";
import type { Reply } from "../base/reply.js";
import { monotonicMs } from "../base/slices.js";
import type { Args, DeclaredCommand } from "../engine/command-table.js";
import { STRING_OVERHEAD_BYTES } from "../engine/memory/reply-budget.js";
import { fullNameOf } from "./command-names.js";
import type { Connection } from "./connection.js";

/** Made once, since a stranger may ask for it without end, and a stack trace costs more than a command. */
const NO_AUTH = new CommandError("NOAUTH Authentication required.");
const ALLOWED_WHILE_SUBSCRIBED = /^(?:[PS]?(?:UN)?SUBSCRIBE|PING|QUIT|RESET)$/;

/** Returns the time at which it ended, which is also the next one's start: one clock reading times each command. */
export function dispatch(connection: Connection, args: Args, startMs: number): number {
  const { hub, session } = connection;
  const { stats } = session.engine;
  const changesBefore = stats.changes;
  let declared: DeclaredCommand | undefined;
  let reply: Reply;
  hub.replyBudget.restart();
  try {
    declared = admit(connection, args);
    reply = execute(connection, declared, args);
  } catch (error) {
    if (declared === undefined && session.queue !== undefined) session.queue.hasError = true;
    reply = hub.asErrorReply(error);
  }
  if (stats.changes !== changesBefore) connection.noteWrite();
  if (session.blockRequest !== undefined) hub.blocking.block(connection);
  else if (connection.wait === undefined) connection.reply(reply);
  const endMs = monotonicMs();
  if (declared !== undefined) hub.activity.record(connection, declared, args, reply, endMs - startMs);
  if (hub.blocking.hasReadyKeys) hub.blocking.serveReadyKeys();
  return endMs;
}

function admit(connection: Connection, args: Args): DeclaredCommand {
  const declared = connection.session.engine.commands.resolve(args);
  const { command } = declared;
  connection.command = declared;
  let refusal: CommandError;
  if (connection.needsAuth && !command.flags.includes("no_auth")) refusal = NO_AUTH;
  else if (connection.isRestrictedToPubSub && !ALLOWED_WHILE_SUBSCRIBED.test(command.name)) {
    refusal = new CommandError(
      `ERR Can't execute '${fullNameOf(command)}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context`,
    );
  } else return declared;
  connection.hub.activity.totalsOf(declared).rejectedCalls++;
  throw refusal;
}

function execute(connection: Connection, declared: DeclaredCommand, args: Args): Reply {
  const { session } = connection;
  if (session.queue === undefined) return session.engine.executeDeclared(session, declared, args);
  try {
    return session.engine.execute(session, args);
  } finally {
    const addedBytes = args.reduce((sum, arg) => sum + arg.length + STRING_OVERHEAD_BYTES, 0);
    const isHolding = session.queue !== undefined && !connection.isClosing;
    connection.hub.setQueuedBytes(connection, isHolding ? connection.queuedBytes + addedBytes : 0);
  }
}

/** Whether a request must wait for the end of the pause that is on. Replicas' acknowledgements never do. */
export function isPausedFor(connection: Connection, args: Args): boolean {
  const { session, hub } = connection;
  if (connection.kind === "replica") return false;
  if (hub.pause.holdsReads) return true;
  const writes = ({ isWrite, command }: DeclaredCommand): boolean => isWrite || command.name.endsWith("PUBLISH");
  try {
    const declared = session.engine.commands.resolve(args);
    if (declared.command.name !== "EXEC") return writes(declared);
    return session.queue?.calls.some((call) => writes(call.declared)) ?? false;
  } catch {
    return false; // Running it reports the error.
  }
}
