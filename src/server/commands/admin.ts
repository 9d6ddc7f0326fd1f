/** The operator's commands: files, shutdown, and watching what clients do. */
import { messageOf } from "../../base/errors.js";
import { integerArgInRange, refusal, syntaxError } from "../../commands/arguments.js";
import { savePointsOf } from "../../config/settings.js";
import type { Persistence } from "../../directory/persistence.js";
import { type Args, keyword } from "../../engine/command-table.js";
import { OK, type Reply, StatusReply } from "../../resp/reply.js";
import { NO_REPLY } from "../protocol/reply-writer.js";
import { type Caller, replyLater, type ServerCommand } from "./caller.js";

const DEFAULT_SLOW_LOG_COUNT = 10;

export function persistenceOf(caller: Caller): Persistence {
  const { persistence } = caller.server.store;
  if (persistence === undefined) throw refusal("this cache has no dir, so it keeps no files");
  return persistence;
}

function persistenceNotSaving(caller: Caller): Persistence {
  const persistence = persistenceOf(caller);
  if (persistence.status().rdbSaveInProgress) {
    throw refusal("Background save already in progress");
  }
  return persistence;
}

/** Nobody waits for the job, so a failure shows in INFO and as a `diskError` event. */
const inBackground = (job: Promise<void>): void => void job.catch(() => {});

function backgroundSave(caller: Caller): Reply {
  inBackground(persistenceNotSaving(caller).save());
  return new StatusReply("Background saving started");
}

function shutDown(caller: Caller, args: Args): Reply {
  const connection = caller.connection;
  const options = new Set(args.slice(1).map(keyword));
  const isKnown = [...options].every((option) => ["SAVE", "NOSAVE", "NOW", "FORCE", "ABORT"].includes(option));
  if (!isKnown || (options.has("SAVE") && options.has("NOSAVE"))) throw syntaxError();
  if (options.has("ABORT")) throw options.size > 1 ? syntaxError() : refusal("No shutdown in progress.");
  const { store, pause, settings } = connection.server;
  const savesUnasked = store.persistence !== undefined && (!settings.appendonly || savePointsOf(settings).length > 0);
  const saves = options.has("SAVE") || (savesUnasked && !options.has("NOSAVE"));
  const persistence = saves ? persistenceOf(caller) : undefined;
  return replyLater(connection, async () => {
    await pause.during(async () => {
      // Saving before anything closes lets the cache live on, with its data, if the disk refuses.
      await persistence?.save().catch((error: unknown) => {
        if (!options.has("FORCE")) throw refusal(`Errors trying to SHUTDOWN: ${messageOf(error)}`);
      });
      // What the host wrote during that save is in no dump yet.
      const hasMore = !options.has("FORCE") && (persistence?.status().rdbChangesSinceLastSave ?? 0) > 0;
      store.close({ save: hasMore }).catch((error: unknown) => store.events.emit("serverError", { error }));
      store.events.emit("shutdown", { address: connection.peer.address });
    });
    return NO_REPLY;
  });
}

export const adminCommands: readonly ServerCommand[] = [
  {
    name: "TIME",
    arity: 1,
    flags: [],
    summary: "The cache's clock, in seconds and microseconds.",
    handler: ({ session: { nowMs } }) => [String(Math.floor(nowMs / 1000)), String((nowMs % 1000) * 1000)],
  },
  {
    name: "SAVE",
    arity: 1,
    flags: ["admin", "no_multi"],
    summary: "Writes the dump, while other clients go on. `cache.call` cannot wait, so there it acts as BGSAVE.",
    handler(caller) {
      const connection = caller.connectionThatCanWait;
      if (connection === undefined) return backgroundSave(caller);
      const persistence = persistenceNotSaving(caller);
      return replyLater(connection, () => persistence.save().then(() => OK));
    },
  },
  {
    name: "BGSAVE",
    arity: -1,
    flags: ["admin"],
    summary: "Starts writing the dump.",
    handler(caller, args) {
      if (args.length > 2 || keyword(args[1] ?? "SCHEDULE") !== "SCHEDULE") throw syntaxError();
      return backgroundSave(caller);
    },
  },
  {
    name: "BGREWRITEAOF",
    arity: 1,
    flags: ["admin"],
    summary: "Starts compacting the AOF.",
    handler(caller) {
      const persistence = persistenceOf(caller);
      if (persistence.status().aofRewriteInProgress) {
        throw refusal("Background append only file rewriting already in progress");
      }
      inBackground(persistence.rewrite());
      return new StatusReply("Background append only file rewriting started");
    },
  },
  {
    name: "LASTSAVE",
    arity: 1,
    flags: [],
    summary: "The Unix time of the last dump, or of the start.",
    handler(caller) {
      const { store, startedAtMs } = caller.server;
      return Math.floor((store.persistence?.status().rdbLastSaveAtMs ?? startedAtMs) / 1000);
    },
  },
  {
    name: "SHUTDOWN",
    arity: -1,
    flags: ["admin", "no_multi"],
    summary: "Closes the cache, with SAVE, NOSAVE or FORCE. It ends `ebbdb serve`, and never a host's process.",
    handler: shutDown,
  },
  {
    name: "MONITOR",
    arity: 1,
    flags: ["admin", "no_multi"],
    summary: "Streams the commands of all connections. The host's own calls do not show.",
    handler(caller) {
      caller.server.activity.monitors.add(caller.connection);
      return OK;
    },
  },
  {
    name: "SLOWLOG GET",
    arity: -2,
    flags: ["admin"],
    summary: "The latest slow commands of connections, newest first.",
    handler(caller, args) {
      if (args.length > 3) throw syntaxError();
      const problem = "count should be greater than or equal to -1";
      const count = args.length === 3 ? integerArgInRange(args[2], -1, 2n ** 63n, problem) : DEFAULT_SLOW_LOG_COUNT;
      const entries = caller.server.activity.slowLog.toReversed();
      return count < 0 ? entries : entries.slice(0, count);
    },
  },
  {
    name: "SLOWLOG LEN",
    arity: 2,
    flags: ["admin"],
    summary: "Counts the slow log's entries.",
    handler: (caller) => caller.server.activity.slowLog.length,
  },
  {
    name: "SLOWLOG RESET",
    arity: 2,
    flags: ["admin"],
    summary: "Empties the slow log.",
    handler(caller) {
      caller.server.activity.slowLog.length = 0;
      return OK;
    },
  },
];
