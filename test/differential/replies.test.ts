import { describe, expect, test } from "vitest";
import { noRedis } from "../support/redis.js";
import { loadGenerators } from "./generator.js";
import { Comparison, openStore } from "./harness.js";

const families = await loadGenerators();

/** These answer about the server and the connection, not about the data. */
const OTHER_GROUPS = ["server", "connection", "pubsub"];

test("every data command has exactly one generator", async () => {
  const declared = (await openStore()).engine.commands.all();
  const generated = Object.values(families).flatMap((generators) => generators.map(({ name }) => name));
  const dataCommands = declared.filter(({ group }) => !OTHER_GROUPS.includes(group));
  expect(generated.sort()).toEqual(dataCommands.map(({ command }) => command.name).sort());
});

describe.skipIf(noRedis)("the same replies, events and contents as Redis", () => {
  test.for(Object.keys(families))("%s", async (family) => {
    const comparison = await Comparison.start();
    await comparison.expectAgreement(families[family], { stepsPerCommand: 250 });
    expect(comparison.neverSucceeded(families[family])).toEqual([]);
  });
});
