import { expect, test } from "vitest";
import { open } from "../../../src/entries/index.js";

test.each(["allkeys-lrm", "volatile-lrm"])(
  "%s keeps what was written, however often the rest is read",
  async (policy) => {
    let nowMs = 1e12;
    await using cache = await open({ now: () => nowMs, maxmemoryPolicy: policy, maxKeys: 2, maxmemorySamples: 64 });
    const steps = ["SET written v EX 9999", "SET read v EX 9999", "APPEND written v", "STRLEN read"];
    for (const step of steps) {
      nowMs += 5000;
      cache.call(...step.split(" "));
    }
    cache.get("read");
    cache.call("SET", "new", "v", "EX", 9999);
    expect(cache.call("KEYS", "*").sort()).toEqual(["new", "written"]);
  },
);

test("reading a namespace's entry does not count as modifying it", async () => {
  let nowMs = 1e12;
  await using cache = await open({
    now: () => nowMs,
    maxmemoryPolicy: "allkeys-lrm",
    maxKeys: 2,
    maxmemorySamples: 64,
  });
  const things = cache.namespace("things");
  for (const step of [() => things.set("read", 1), () => things.set("later", 2), () => things.get("read")]) {
    nowMs += 5000;
    step();
  }
  things.set("new", 3);
  expect([things.get("read"), things.get("later")]).toEqual([undefined, 2]);
});
