import { onTestFinished } from "vitest";
import { open } from "../../src/entries/index.js";

/** A cache on a clock to move by hand, closed when the current test ends. */
export async function testCache(options = {}) {
  const clock = { nowMs: 1_000_000 };
  const cache = await open({ now: () => clock.nowMs, ...options });
  onTestFinished(() => cache.close());
  return { cache, clock };
}
