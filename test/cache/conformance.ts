import { expect, onTestFinished, test } from "vitest";
import { ClosedError } from "../../src/entries/index.js";
import { namespaceCases } from "../namespaces/namespace-cases.js";
import { argumentCases } from "./argument-cases.js";
import { cases } from "./conformance-cases.js";

export const allCases = { ...cases, ...argumentCases, ...namespaceCases };

/** A Cluster takes two seconds to form, so each backend is one test that reports every case which fails. */
export function testConformance({ name, skip, start, isAlone, sharesLoads }) {
  test.skipIf(skip)(`${name} conforms`, async () => {
    const openCache = await start();
    const cache = await openCache();
    const other = isAlone ? cache : await openCache();
    onTestFinished(() => Promise.all([other.close(), cache.close()]));
    const context = { other, sharesLoads: isAlone || sharesLoads, openAnother: isAlone ? undefined : openCache };
    for (const [title, run] of Object.entries(allCases)) {
      await cache.flushdb();
      await expect.soft(run(cache, context), title).resolves.toBeUndefined();
    }

    const withDefault = await openCache({ defaultTtlMs: 3_600_000 });
    await withDefault.set("short", "v");
    await withDefault.set("flagged", "v", "NX");
    await withDefault.getOrSet("loaded", () => "v");
    await withDefault.namespace("n").set("entry", 1);
    await withDefault.set("lasting", "v", { ttlMs: Number.POSITIVE_INFINITY });
    for (const key of ["short", "flagged", "loaded", "ebb:n:entry"]) {
      expect(await withDefault.ttl(key), key).toBeGreaterThan(3000);
    }
    expect(await withDefault.ttl("lasting")).toBe(-1);

    const namespace = withDefault.namespace("n", { hotEntries: 1 });
    await namespace.get("entry");
    await withDefault[Symbol.asyncDispose]();
    await withDefault.close();
    await expect(async () => withDefault.get("short")).rejects.toThrow(ClosedError);
    await expect(async () => namespace.get("entry")).rejects.toThrow(ClosedError);
    await expect(namespace.fetch("entry", () => 1)).rejects.toThrow(ClosedError);
  });
}
