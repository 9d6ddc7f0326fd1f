/** `multi()`: several commands as one unit. */
import { UsageError } from "../../base/errors.js";
import type { Args } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import { Session } from "../../engine/session.js";
import type { Reply } from "../../resp/reply.js";
import { type Argument, kindOf, toArgument } from "./arguments.js";

/** Commands, each as its name and its arguments. */
export type Commands = readonly (readonly Argument[])[];

/**
 * These act on the caller's connection, which a unit does not have to itself on every kind of cache. They are named here
 * and not flagged, because a guest or a remote cache has no table with the server's commands.
 */
const CHANGES_CONNECTION = /^(MULTI|EXEC|DISCARD|(UN)?WATCH|SELECT|RESET|QUIT|HELLO|AUTH)$/i;

export function toUnit(commands: Commands): Args[] {
  const example = 'multi() takes a list of commands, such as [["INCR", "hits"], ["PEXPIRE", "hits", 1000]]';
  if (!Array.isArray(commands)) throw new UsageError(`${example}, and got ${kindOf(commands)}.`);
  return [...commands].map((command: readonly Argument[]) => {
    if (!Array.isArray(command)) throw new UsageError(`${example}, and found ${kindOf(command)} in it.`);
    if (command.length === 0) throw new UsageError(`${example}, and found an empty one.`);
    const args = [...command].map(toArgument);
    if (CHANGES_CONNECTION.test(args[0])) throw new UsageError(`${args[0].toUpperCase()} cannot be part of multi().`);
    return args;
  });
}

export function newSessionIn(db: Database): Session {
  const session = new Session(db.engine);
  session.db = db;
  return session;
}

/** `Backend.sendUnit` on an engine. Its own session leaves a caller's MULTI and WATCH as they are. */
export function runUnit(db: Database, commands: readonly Args[]): readonly Reply[] {
  const { engine } = db;
  const session = newSessionIn(db);
  return engine.inUnit("client", () => {
    engine.execute(session, ["MULTI"]);
    for (const args of commands) engine.execute(session, args);
    return engine.execute(session, ["EXEC"]) as readonly Reply[];
  });
}
