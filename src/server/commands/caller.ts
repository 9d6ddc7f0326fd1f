/** The server's commands, and what they need to know about who called them. */

import { refusal } from "../../commands/arguments.js";
import type { Args, Command } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import type { Reply } from "../../resp/reply.js";
import type { Connection } from "../connection.js";
import { NO_REPLY } from "../protocol/reply-writer.js";
import type { ServerState } from "../server-state.js";

/** A connection, or the host through `cache.call`. */
export class Caller {
  constructor(
    readonly server: ServerState,
    readonly session: Session,
  ) {}

  get connectionIfAny(): Connection | undefined {
    return this.server.connections.get(this.session);
  }

  get connection(): Connection {
    const connection = this.connectionIfAny;
    if (connection === undefined) throw refusal("this command needs a client that is connected through listen()");
    return connection;
  }

  /** Undefined where the reply is due at once: in `cache.call`, and inside a transaction. */
  get connectionThatCanWait(): Connection | undefined {
    const connection = this.connectionIfAny;
    return connection?.command?.command.name === "EXEC" ? undefined : connection;
  }
}

export interface ServerCommand extends Omit<Command, "handler"> {
  readonly handler: (caller: Caller, args: Args) => Reply;
}

/** The command as the engine's table takes it. */
export const boundTo = (server: ServerState | undefined, command: ServerCommand): Command => ({
  ...command,
  handler(session, args) {
    if (server === undefined) throw refusal("this command needs an open cache");
    return command.handler(new Caller(server, session), args);
  },
});

/** Starts `job` once the running command has ended, and answers with its outcome. The client's next requests wait. */
export function replyLater(connection: Connection, job: () => Promise<Reply>): Reply {
  connection.suspend({});
  void Promise.resolve()
    .then(job)
    .catch((error: unknown) => connection.server.asErrorReply(error))
    .then((reply) => connection.resume(reply));
  return NO_REPLY;
}
