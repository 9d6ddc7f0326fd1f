import { onTestFinished, vi } from "vitest";
import { Cache } from "../../src/cache/cache.js";
import { attachNetwork } from "../../src/server/attach.js";
import { Store } from "../../src/store/store.js";

/** A cache with the store that it hides from its users. */
export async function cacheWithStore(options = {}) {
  const store = await Store.open(options);
  const cache = new Cache(store, attachNetwork(store));
  onTestFinished(() => cache.close());
  return { cache, store };
}

/** What `work` throws or rejects with, or else `{ gave }`. */
export async function failureOf(work) {
  try {
    return { gave: await work() };
  } catch (error) {
    return error;
  }
}

/** A loader that the test ends by hand. `nth(n)` waits for its nth call, and gives `{ resolve, reject, signal }`. */
export function heldLoader() {
  const slots = [];
  const slotAt = (index) => {
    if (slots[index] === undefined) {
      const slot = {};
      slot.call = new Promise((resolve) => (slot.fill = resolve));
      slots[index] = slot;
    }
    return slots[index];
  };
  const loader = (context) =>
    new Promise((resolve, reject) => slotAt(loader.callCount++).fill({ resolve, reject, signal: context?.signal }));
  // Else closing the cache would wait for them.
  onTestFinished(() => {
    for (const slot of slots) slot?.call.then(({ resolve }) => resolve(undefined));
  });
  loader.callCount = 0;
  loader.nth = (n) => slotAt(n - 1).call;
  return loader;
}

export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 2 });
