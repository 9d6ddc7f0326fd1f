import { describe, expect, test, vi } from "vitest";
import { nextTurn } from "../../src/base/slices.js";
import { Machine } from "../support/disk.js";

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
/** Real time goes by while a test runs. */
const about = (ms) => expect.toSatisfy((found) => found <= ms + 1000 && found > ms - 120_000);

function machineWithWallClock() {
  const machine = new Machine();
  const wall = { offsetMs: 0, now: () => Date.now() + wall.offsetMs };
  return { machine, wall, open: (options) => machine.open({ now: wall.now, clock: "steady", ...options }) };
}

function fill(cache) {
  cache.set("key", "1", { ttlMs: HOUR_MS });
  cache.set("lasting", "1");
  cache.hset("hash", { timed: 1, lasting: 1 });
  cache.call("HPEXPIRE", "hash", HOUR_MS, "FIELDS", 1, "timed");
}

const lifetimesOf = (cache) => [
  cache.pttl("key"),
  cache.pttl("lasting"),
  ...cache.call("HPTTL", "hash", "FIELDS", 2, "timed", "lasting"),
];
const AS_SET = [about(HOUR_MS), -1, about(HOUR_MS), -1];

describe.each([DAY_MS, -DAY_MS])("a step of %i ms", (stepMs) => {
  test("does not let a hot copy outlive its entry", async () => {
    const { wall, open } = machineWithWallClock();
    const cache = await open();
    const n = cache.namespace("n", { hotEntries: 1 });
    n.set("k", {}, { ttlMs: HOUR_MS });
    const copy = n.get("k");
    wall.offsetMs += stepMs;
    expect(cache.pttl("ebb:n:k")).toEqual(about(HOUR_MS));
    expect(n.get("k"), "that copy has the deadline of before the step").not.toBe(copy);
  });

  test("neither ends nor extends a lifetime, and fires one event", async () => {
    const { wall, open } = machineWithWallClock();
    const cache = await open();
    const steps = [];
    cache.on("clockStep", (event) => steps.push(event.stepMs));
    fill(cache);
    wall.offsetMs += stepMs;
    expect(cache.get("key")).toBe("1");
    expect(lifetimesOf(cache)).toEqual(AS_SET);
    cache.set("absolute", "1", { expiresAtMs: wall.now() + HOUR_MS });
    expect(cache.pttl("absolute")).toEqual(about(HOUR_MS));
    await nextTurn();
    expect(steps).toEqual([expect.closeTo(stepMs, -3.4)]);
  });

  test.each([true, false])("leaves wall-clock deadlines in the files (appendonly %s)", async (appendonly) => {
    const { machine, wall, open } = machineWithWallClock();
    const cache = await open({ appendonly });
    fill(cache);
    wall.offsetMs += stepMs;
    cache.get("key");
    await (appendonly
      ? cache.flush()
      : vi.waitFor(() => expect(cache.info().persistence.rdbSaves).toBe(1), { timeout: 60_000 }));
    machine.reboot();
    expect(lifetimesOf(await open({ clock: "wall" }))).toEqual(AS_SET);
  });

  test.each([true, false])("is seen by a close() that follows at once (appendonly %s)", async (appendonly) => {
    const { wall, open } = machineWithWallClock();
    const cache = await open({ appendonly });
    fill(cache);
    wall.offsetMs += stepMs;
    await cache.close();
    expect(lifetimesOf(await open({ clock: "wall" }))).toEqual(AS_SET);
  });

  test("is followed by the default clock, as in Redis", async () => {
    const { wall, open } = machineWithWallClock();
    const cache = await open({ clock: undefined });
    fill(cache);
    wall.offsetMs += stepMs;
    expect(cache.pttl("key")).toEqual(stepMs > 0 ? -2 : about(DAY_MS + HOUR_MS));
  });
});

test("keys still expire on time after a step back, and an idle cache notices the step", async () => {
  const { wall, open } = machineWithWallClock();
  const cache = await open();
  const seen = Promise.all(["expired", "clockStep"].map((name) => new Promise((resolve) => cache.once(name, resolve))));
  cache.set("brief", "1", { ttlMs: 30 });
  wall.offsetMs -= DAY_MS;
  expect(await seen).toMatchObject([{ key: "brief" }, { stepMs: expect.closeTo(-DAY_MS, -3.4) }]);
});

test.each([true, false])(
  "a clock set back while the cache was closed extends nothing (appendonly %s)",
  async (appendonly) => {
    const { wall, open } = machineWithWallClock();
    const first = await open({ appendonly });
    fill(first);
    await first.close();
    wall.offsetMs -= DAY_MS;
    for (let start = 0; start < 2; start++) {
      const cache = await open({ appendonly });
      expect(lifetimesOf(cache), `start ${start}`).toEqual(AS_SET);
      await cache.close();
    }
    wall.offsetMs += 2 * HOUR_MS;
    expect((await open({ appendonly })).get("key"), "time spent shut down still counts").toBeUndefined();
  },
);

test("a step is not a change to those who watch a key's value", async () => {
  const { wall, open } = machineWithWallClock();
  const cache = await open();
  const loading = cache.getOrSet("slow", () => nextTurn().then(() => "loaded"), { ttlMs: HOUR_MS });
  wall.offsetMs += DAY_MS;
  expect([await loading, cache.get("slow")]).toEqual(["loaded", "loaded"]);
});
