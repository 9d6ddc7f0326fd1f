/** What the server's commands need to know about who called them: a connection, or the host through `cache.call`. */
import { type Reply, StatusReply } from "../../base/reply.js";
import type { Command } from "../../engine/command-table.js";
import { refusal } from "../../engine/commands/arguments.js";
import type { Session } from "../../engine/session.js";
import type { Connection } from "../connection.js";
import { hubOf } from "../hub.js";
import { NO_REPLY } from "../protocol/reply-sequence.js";

export const connectionIfAny = (session: Session): Connection | undefined => hubOf(session).connections.get(session);

export function connectionOf(session: Session): Connection {
  const connection = connectionIfAny(session);
  if (connection === undefined) throw refusal("this command needs a client that is connected through listen()");
  return connection;
}

/** Undefined where the reply is due at once: in `cache.call`, and inside a transaction. */
export function connectionThatCanWait(session: Session): Connection | undefined {
  const connection = connectionIfAny(session);
  return connection?.command?.command.name === "EXEC" ? undefined : connection;
}

/** Starts `job` once the running command has ended, and answers with its outcome. The client's next requests wait. */
export function replyLater(connection: Connection, job: () => Promise<Reply>): Reply {
  connection.suspend({});
  void Promise.resolve()
    .then(job)
    .catch((error: unknown) => connection.hub.asErrorReply(error))
    .then((reply) => connection.resume(reply));
  return NO_REPLY;
}

/** Adds HELP, made from their summaries, to the subcommands of one command. */
export function withHelp(subcommands: readonly Command[]): Command[] {
  const [parent] = subcommands[0].name.split(" ");
  const help: Command = {
    name: `${parent} HELP`,
    arity: 2,
    flags: [],
    summary: "Lists the subcommands.",
    handler: () =>
      [
        `${parent} <subcommand> [<arg> ...]. Subcommands are:`,
        ...[...subcommands, help].flatMap(({ name, summary }) => [name.slice(parent.length + 1), `    ${summary}`]),
      ].map((line) => new StatusReply(line)),
  };
  return [...subcommands, help];
}
