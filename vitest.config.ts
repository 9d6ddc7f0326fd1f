import { defineConfig } from "vitest/config";

const SLOW_TESTS = "test/**/*.slow.test.ts";

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "slow" ? [SLOW_TESTS] : ["test/**/*.test.ts"],
    exclude: mode === "slow" ? [] : [SLOW_TESTS],
    // Tests that start processes run the built package, as users do.
    globalSetup: ["test/support/global-setup.ts"],
    maxWorkers: "100%",
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
}));
