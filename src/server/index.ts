import type { Network } from "../cache/network.js";
import type { Store } from "../cache/store.js";
import type { CommandTable } from "../engine/command-table.js";

/** Adds the server's commands to a table that will only be read, as the command reference does. */
export function declareServerCommands(_table: CommandTable): void {}

/** Adds the server's commands and INFO sections to a store. Opens no socket until asked. */
export function attachNetwork(_store: Store): Network {
  const notBuilt = (): Promise<never> => Promise.reject(new Error("the server is not built yet"));
  return { listen: notBuilt, replicaOf: notBuilt, promote: notBuilt };
}
