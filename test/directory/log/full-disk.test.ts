import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { nextTurn } from "../../../src/base/slices.js";
import { incrPath, Machine, stringsOf } from "../../support/disk.js";

const CAPACITY_BYTES = 300_000;
const newValue = () => randomBytes(5000).toString("hex");

/** Overwrites one key, with no turn for a rewrite, until that is refused. Gives the last value that was taken. */
function fill(cache) {
  for (let last; ; ) {
    const value = newValue();
    try {
      cache.set("k", value);
    } catch (error) {
      expect(error.code).toBe("MISCONF");
      return last;
    }
    last = value;
  }
}

test("one key that is overwritten again and again never fills a small disk", async () => {
  const machine = new Machine({ capacityBytes: CAPACITY_BYTES });
  const cache = await machine.open();
  for (let i = 0; i < 200; i++) {
    cache.set("k", newValue());
    await cache.flush();
    for (let turns = 0; turns < 5; turns++) await nextTurn();
  }
  expect(cache.info().persistence.aofRewrites).toBeGreaterThan(5);
});

test("a loop that outruns the rewrite is refused while there is still room for one, which ends that", async () => {
  const machine = new Machine({ capacityBytes: CAPACITY_BYTES });
  const cache = await machine.open({ onWarning: () => {} });
  for (let round = 0; round < 3; round++) {
    const last = fill(cache);
    await cache.flush();
    expect(cache.get("k")).toBe(last);
  }
  cache.set("k", "done");
  await cache.close();
  expect(await machine.run(stringsOf)).toEqual({ k: "done" });
});

test("and after a kill at that moment, the next start makes the room", async () => {
  const machine = new Machine({ capacityBytes: CAPACITY_BYTES });
  fill(await machine.open({ onWarning: () => {} }));
  machine.kill();
  await machine.run((cache) => cache.set("other", newValue()));
  expect(machine.disk.usedBytes).toBeLessThan(CAPACITY_BYTES / 10);
});

test.each([
  ["lacks its sync line", () => {}],
  ["has a torn tail", (machine) => machine.write(incrPath(), `${machine.read(incrPath())}*3\r\n$3\r\nSE`)],
])("a log that %s opens on a disk with no byte free, and takes writes once there is room", async (_, tear) => {
  const machine = new Machine();
  (await machine.open()).set("a", "1");
  machine.kill();
  tear(machine);
  machine.disk.capacityBytes = machine.disk.usedBytes;
  await machine.run(stringsOf, { onWarning: () => {} });
  const cache = await machine.open({ onWarning: () => {} });
  expect(cache.get("a")).toBe("1");
  expect(() => cache.set("b", "2")).toThrow(/^MISCONF.*ENOSPC/);
  await expect(cache.flush()).rejects.toMatchObject({ code: "NOT_DURABLE" });
  machine.disk.capacityBytes = Number.POSITIVE_INFINITY;
  await cache.flush();
  cache.set("b", "2");
  await cache.close();
  expect(await machine.run(stringsOf)).toEqual({ a: "1", b: "2" });
});
