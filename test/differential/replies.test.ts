/** A short run of what replies.slow.test.ts does at length. */
import { expect, test } from "vitest";
import { findServer } from "../support/redis.js";
import { REDIS_8 } from "./draw.js";
import { loadGenerators } from "./generator.js";
import { Comparison, openStore } from "./harness.js";

const everyCommand = Object.values(await loadGenerators()).flat();

/** These answer about the server and the connection, not about the data. */
const OTHER_GROUPS = ["server", "connection", "pubsub"];

test("every data command has exactly one generator", async () => {
  const declared = (await openStore()).engine.commands.all();
  const dataCommands = declared.filter(({ group }) => !OTHER_GROUPS.includes(group));
  expect(everyCommand.map(({ name }) => name).sort()).toEqual(dataCommands.map(({ command }) => command.name).sort());
});

for (const server of ["redis-7.0", REDIS_8]) {
  test.skipIf(!findServer(server))(
    `all commands mixed give the replies, events and contents of ${server}`,
    async () => {
      const comparison = await Comparison.start({ server });
      await comparison.expectAgreement(everyCommand, { stepsPerCommand: 20 });
    },
  );
}
