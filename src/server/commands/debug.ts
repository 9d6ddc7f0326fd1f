/** The parts of DEBUG that test harnesses lean on. */
import { OK, type Reply } from "../../base/reply.js";
import { type Args, type Command, type Handler, keyword } from "../../engine/command-table.js";
import { doubleArg, refusal } from "../../engine/commands/arguments.js";
import type { Session } from "../../engine/session.js";
import { hubOf } from "../hub.js";
import { persistenceOf } from "./admin.js";
import { connectionIfAny, connectionThatCanWait, replyLater, withHelp } from "./caller.js";

function checkAllowed(session: Session): void {
  const { enableDebugCommand } = hubOf(session).settings;
  const isLocal = connectionIfAny(session)?.peer.isLocal ?? true;
  if (enableDebugCommand === "yes" || (enableDebugCommand === "local" && isLocal)) return;
  throw refusal(
    'DEBUG command not allowed. Start with enable-debug-command set to "yes", or to "local" for local clients only.',
  );
}

function reload(session: Session, source: "rdb" | "aof", savesFirst: boolean): Reply {
  const connection = connectionThatCanWait(session);
  if (connection === undefined) throw refusal("reloading needs a connection, outside MULTI, that can wait for it");
  const persistence = persistenceOf(session);
  const { pause, replication } = connection.hub;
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

function reloadDump(session: Session, args: Args): Reply {
  const options = args.slice(2).map(keyword);
  if (options.some((option) => option !== "NOSAVE")) throw refusal("DEBUG RELOAD only supports the NOSAVE option.");
  return reload(session, "rdb", options.length === 0);
}

function setActiveExpire(session: Session, args: Args): Reply {
  const hub = hubOf(session);
  const mode = hub.settings.activeExpireMode;
  if (mode !== "off") hub.expireModeWhenOn = mode;
  hub.store.config.set("activeExpireMode", Number.parseInt(args[2], 10) ? hub.expireModeWhenOn : "off");
  return OK;
}

function sleep(_: Session, args: Args): Reply {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, doubleArg(args[2]) * 1000);
  return OK;
}

function changeReplicationId(session: Session): Reply {
  hubOf(session).replication.history.disown();
  return OK;
}

const debugCommand = (subcommand: string, arity: number, summary: string, handler: Handler): Command => ({
  name: `DEBUG ${subcommand}`,
  arity,
  flags: ["admin"],
  summary,
  handler(session, args) {
    checkAllowed(session);
    return handler(session, args);
  },
});

export const debugCommands: readonly Command[] = withHelp([
  debugCommand("RELOAD", -2, "Writes the dump, unless NOSAVE, and loads it back.", reloadDump),
  debugCommand("LOADAOF", 2, "Loads the AOF back.", (session) => reload(session, "aof", false)),
  debugCommand("SET-ACTIVE-EXPIRE", 3, "Turns background expiry off (0) or on (1).", setActiveExpire),
  debugCommand("SLEEP", 3, "Stops the whole process for some seconds.", sleep),
  debugCommand("CHANGE-REPL-ID", 2, "Draws a new replication id, so that the next sync is full.", changeReplicationId),
]);
