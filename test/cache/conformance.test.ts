import { expect, test } from "vitest";
import { BaseCache } from "../../src/cache/base-cache.js";
import { backends } from "./backends.js";
import { allCases, testConformance } from "./conformance.js";

for (const backend of backends) testConformance(backend);

test("the cases call every method", () => {
  const source = Object.values(allCases).join("\n");
  const uncalled = Object.getOwnPropertyNames(BaseCache.prototype).filter((name) => !source.includes(`cache.${name}(`));
  expect(uncalled).toEqual(["constructor"]);
});
