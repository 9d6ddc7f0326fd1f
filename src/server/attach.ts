/** Joins a store to the network. Only the commands' declarations load with it: sockets, TLS and syncing load on first use. */

import { endOfUnit } from "../base/slices.js";
import { helpCommand } from "../commands/help.js";
import { parseMasterUrl } from "../config/master-url.js";
import type { Command, CommandTable } from "../engine/command-table.js";
import type { Network } from "../store/network.js";
import type { Store } from "../store/store.js";
import { adminCommands } from "./commands/admin.js";
import { boundTo, type ServerCommand } from "./commands/caller.js";
import { clientCommands } from "./commands/client.js";
import { commandInfoCommand } from "./commands/command-info.js";
import { connectionCommands } from "./commands/connection.js";
import { debugCommands } from "./commands/debug.js";
import { pubsubCommands } from "./commands/pubsub.js";
import { replicationCommands } from "./commands/replication.js";
import { addServerInfo } from "./info.js";
import { ServerState } from "./server-state.js";

/** Without `server`, for a table that will only be read, as by the command reference. */
export function declareServerCommands(table: CommandTable, server?: ServerState): void {
  const bound = (...groups: (readonly ServerCommand[])[]): Command[] =>
    groups.flat().map((each) => boundTo(server, each));
  table
    .add("connection", [...bound(connectionCommands, clientCommands), helpCommand("CLIENT")])
    .add("pubsub", [...bound(pubsubCommands), helpCommand("PUBSUB")])
    .add("server", [commandInfoCommand, ...bound(adminCommands, debugCommands, replicationCommands)])
    .add("server", [helpCommand("SLOWLOG"), helpCommand("DEBUG")]);
}

/** Adds the server's commands and INFO fields to a store. Opens no socket until asked. */
export function attachNetwork(store: Store): Network {
  const server = new ServerState(store);
  declareServerCommands(store.engine.commands, server);
  addServerInfo(server);
  return {
    async listen(options = {}, how) {
      const { listen } = await import("./listener.js");
      store.checkOpen();
      return listen(server, options, how?.keepsProcessAlive);
    },
    async replicaOf(url) {
      if (store.engine.isInUnit) await endOfUnit(); // The caller's transaction ends first.
      store.checkOpen();
      return server.replication.follow(parseMasterUrl(url));
    },
    async promote() {
      if (store.engine.isInUnit) await endOfUnit();
      store.checkOpen();
      server.replication.promote();
      await store.persistence?.settled(); // After a full sync, there is no log for writes until its base is on disk.
    },
  };
}
