import { vectorSetCommands } from "../../../src/commands/unsupported.js";

const inCluster = { excused: "only a cluster node runs it; cluster-logs.slow.test.ts replays the log of one" };
const ofModule = { excused: "ebbdb refuses it on purpose; declarations.test.ts shows how" };

export const generators = {
  TRIMSLOTS: inCluster,
  CLUSTER: inCluster,
  ...Object.fromEntries(vectorSetCommands.map(({ name }) => [name, ofModule])),
};
