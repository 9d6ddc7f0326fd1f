/** The parts of DEBUG that test harnesses lean on. */

import { doubleArg, refusal } from "../../commands/arguments.js";
import { type Args, keyword } from "../../engine/command-table.js";
import { OK, type Reply } from "../../resp/reply.js";
import { persistenceOf } from "./admin.js";
import { type Caller, replyLater, type ServerCommand } from "./caller.js";

function checkAllowed(caller: Caller): void {
  const { enableDebugCommand } = caller.server.settings;
  const isLocal = caller.connectionIfAny?.peer.isLocal ?? true;
  if (enableDebugCommand === "yes" || (enableDebugCommand === "local" && isLocal)) return;
  throw refusal(
    'DEBUG command not allowed. Start with enable-debug-command set to "yes", or to "local" for local clients only.',
  );
}

function reload(caller: Caller, source: "rdb" | "aof", savesFirst: boolean): Reply {
  const connection = caller.connectionThatCanWait;
  if (connection === undefined) throw refusal("reloading needs a connection, outside MULTI, that can wait for it");
  const persistence = persistenceOf(caller);
  const { pause, replication } = connection.server;
  return replyLater(connection, async () => {
    await pause.during(() =>
      replication.whileReloading(async () => {
        if (savesFirst) await persistence.save();
        await persistence.reload(source);
      }),
    );
    return OK;
  });
}

function reloadDump(caller: Caller, args: Args): Reply {
  const options = args.slice(2).map(keyword);
  if (options.some((option) => option !== "NOSAVE")) throw refusal("DEBUG RELOAD only supports the NOSAVE option.");
  return reload(caller, "rdb", options.length === 0);
}

function setActiveExpire(caller: Caller, args: Args): Reply {
  const server = caller.server;
  const mode = server.settings.activeExpireMode;
  if (mode !== "off") server.expireModeWhenOn = mode;
  server.store.config.set("activeExpireMode", Number.parseInt(args[2], 10) ? server.expireModeWhenOn : "off");
  return OK;
}

function sleep(_: Caller, args: Args): Reply {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, doubleArg(args[2]) * 1000);
  return OK;
}

function changeReplicationId(caller: Caller): Reply {
  caller.server.replication.history.disown();
  return OK;
}

const debugCommand = (
  subcommand: string,
  arity: number,
  summary: string,
  handler: ServerCommand["handler"],
): ServerCommand => ({
  name: `DEBUG ${subcommand}`,
  arity,
  flags: ["admin"],
  summary,
  handler(caller, args) {
    checkAllowed(caller);
    return handler(caller, args);
  },
});

export const debugCommands: readonly ServerCommand[] = [
  debugCommand("RELOAD", -2, "Writes the dump, unless NOSAVE, and loads it back.", reloadDump),
  debugCommand("LOADAOF", 2, "Loads the AOF back.", (caller) => reload(caller, "aof", false)),
  debugCommand("SET-ACTIVE-EXPIRE", 3, "Turns background expiry off (0) or on (1).", setActiveExpire),
  debugCommand("SLEEP", 3, "Stops the whole process for some seconds.", sleep),
  debugCommand("CHANGE-REPL-ID", 2, "Draws a new replication id, so that the next sync is full.", changeReplicationId),
];
