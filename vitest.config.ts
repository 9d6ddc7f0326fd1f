import { defineConfig } from "vitest/config";

const SLOW_TESTS = "test/**/*.slow.test.ts";
/** They replace a module, which would reach every later file of a shared process. */
const MOCKING_TESTS = ["test/server/simulated-peers.test.ts"];

/** Many tests damage something on purpose. Those that are about the warnings listen for them. */
const COMMON = { testTimeout: 120_000, hookTimeout: 120_000, execArgv: ["--disable-warning=EbbdbWarning"] };

/** Loading and compiling the source anew for each file would take a third of the quick tests' time. */
const SHARED_PROCESSES = { isolate: false, restoreMocks: true, unstubEnvs: true, unstubGlobals: true };

const QUICK_PROJECTS = [
  { name: "quick", include: ["test/**/*.test.ts"], exclude: [SLOW_TESTS, ...MOCKING_TESTS], ...SHARED_PROCESSES },
  { name: "mocking", include: MOCKING_TESTS },
];
const SLOW_PROJECTS = [{ name: "slow", include: [SLOW_TESTS] }];

export default defineConfig(({ mode }) => ({
  test: {
    // Tests that start processes run the built package, as users do.
    globalSetup: ["test/support/global-setup.ts"],
    maxWorkers: "100%",
    projects: (mode === "slow" ? SLOW_PROJECTS : QUICK_PROJECTS).map((project) => ({
      test: { ...COMMON, ...project },
    })),
  },
}));
