export type { ServerState as Hub } from "./server-state.js";
