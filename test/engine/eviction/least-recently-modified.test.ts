import { expect, test } from "vitest";
import { open } from "../../../src/index.js";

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
