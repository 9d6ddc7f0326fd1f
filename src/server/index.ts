/** Joins a store to the network. Only the commands' declarations load with it: sockets, TLS and syncing load on first use. */

import { endOfUnit } from "../base/slices.js";
import { parseMasterUrl } from "../config/master-url.js";
import type { CommandTable } from "../engine/command-table.js";
import type { Network } from "../runtime/network.js";
import type { Store } from "../runtime/store.js";
import { adminCommands } from "./commands/admin.js";
import { clientCommands } from "./commands/client.js";
import { commandInfoCommand } from "./commands/command-info.js";
import { connectionCommands } from "./commands/connection.js";
import { debugCommands } from "./commands/debug.js";
import { pubsubCommands } from "./commands/pubsub.js";
import { replicationCommands } from "./commands/replication.js";
import { Hub } from "./hub.js";
import { addServerInfo } from "./info.js";

/** `attachNetwork` does this for a store. By itself it suits a table that will only be read, as by the command reference. */
export function declareServerCommands(table: CommandTable): void {
  table
    .add("connection", [...connectionCommands, ...clientCommands])
    .add("pubsub", pubsubCommands)
    .add("server", [commandInfoCommand, ...adminCommands, ...debugCommands, ...replicationCommands]);
}

/** Adds the server's commands and INFO fields to a store. Opens no socket until asked. */
export function attachNetwork(store: Store): Network {
  const hub = new Hub(store);
  declareServerCommands(store.engine.commands);
  addServerInfo(hub);
  return {
    async listen(options = {}) {
      const { listen } = await import("./listener.js");
      store.checkOpen();
      return listen(hub, options);
    },
    async replicaOf(url) {
      if (store.engine.isInUnit) await endOfUnit(); // The caller's transaction ends first.
      store.checkOpen();
      return hub.replication.follow(parseMasterUrl(url));
    },
    async promote() {
      if (store.engine.isInUnit) await endOfUnit();
      store.checkOpen();
      hub.replication.promote();
    },
  };
}
