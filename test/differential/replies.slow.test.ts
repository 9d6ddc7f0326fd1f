import { describe, expect, test } from "vitest";
import { findServer } from "../support/redis.js";
import { REDIS_8, VALKEY } from "./draw.js";
import { loadGenerators } from "./generator.js";
import { Comparison } from "./harness.js";

const families = await loadGenerators();
const runnable = Object.keys(families).filter((family) => families[family].some(({ excused }) => !excused));
const withoutArrays = runnable.filter((family) => family !== "arrays");

for (const [server, judged, stepsPerCommand] of [
  ["redis-7.0", withoutArrays, 200],
  ["redis-7.4", ["hashes", "streams"], 150],
  [REDIS_8, runnable, 150],
  [VALKEY, withoutArrays, 100],
]) {
  describe.skipIf(!findServer(server))(`the same replies, events and contents as ${server}`, () => {
    test.for(judged)("%s", async (family) => {
      const comparison = await Comparison.start({ server });
      await comparison.expectAgreement(families[family], { stepsPerCommand });
      expect(comparison.neverSucceeded(families[family])).toEqual([]);
    });
  });
}
