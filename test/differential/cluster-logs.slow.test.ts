import { expect, test } from "vitest";
import { Session } from "../../src/engine/session.js";
import { keySlot } from "../../src/resp/key-slot.js";
import { callerFor } from "../support/engine.js";
import { findServer, freePort, startRedis } from "../support/redis.js";
import { dirWithOnly, LOGGING } from "./directories.js";
import { REDIS_8, VALKEY } from "./draw.js";
import { openStore } from "./harness.js";

const slot = keySlot("a");

for (const [server, ...commands] of [
  [REDIS_8, ["CLUSTER", "DELSLOTS", slot], ["TRIMSLOTS", "RANGES", 1, slot, slot]],
  [VALKEY, ["CLUSTER", "FLUSHSLOT", slot]],
]) {
  test.skipIf(!findServer(server))(`the keys of a slot that ${server} emptied are gone after a replay`, async () => {
    const cluster = {
      "cluster-enabled": "yes",
      "cluster-port": await freePort(),
      "cluster-require-full-coverage": "no",
    };
    const redis = await startRedis({ ...LOGGING, ...cluster }, server);
    await redis.call("CLUSTER", "ADDSLOTSRANGE", 0, 16383);
    await expect.poll(() => redis.call("SET", "b", "stays"), { timeout: 60_000 }).toBe("OK");
    for (const command of [["MSET", "a", 1, "{a}x", 2], ...commands]) expect(await redis.call(...command)).toBe("OK");
    const { engine } = await openStore({ dir: dirWithOnly(redis.dir, "appendonlydir") });
    expect(callerFor(new Session(engine))("KEYS", "*")).toEqual(["b"]);
  });
}
