import { expect, test } from "vitest";
import { checkHistory } from "../../scripts/sharing-soak/history.js";
import { buildMember } from "../../scripts/sharing-soak/program.js";
import { runRound } from "../../scripts/sharing-soak/round.js";
import { tempDir } from "../support/environment.js";

// The seed's remainder picks the settings: the default, frequent rewrites, no AOF, and `always`.
test.each([0, 1, 2, 3])("processes that come and go break no promise, seed %i", async (seed) => {
  const { changes, calls } = await runRound(await buildMember(tempDir()), seed, 10);
  expect(changes).toBeGreaterThanOrEqual(10);
  expect(calls).toBeGreaterThan(changes);
});

/** A kill shows a fault only if the right caller's write is under way, so this goes on until one is. */
async function firstBrokenPromise(upset, ...faults) {
  const program = await buildMember(tempDir(), ...faults);
  for (let round = 0; round < 20; round++) {
    const error = await runRound(program, 4 * round, 5, [upset]).catch((error) => error);
    if (error instanceof Error) return error.promise ?? error;
  }
}

test("the soak catches an owner that replies before it logs", async () => {
  const fault = { file: /sharing.executor\.ts$/, find: "store.commitTogether(", replace: "((work) => work())(" };
  expect(await firstBrokenPromise("die before logging", fault)).toBe("lost");
});

test("the soak catches a guest that sends a write again", async () => {
  const fault = { file: /sharing.calls\.ts$/, find: "isRepeatable(call)", replace: "true" };
  expect(await firstBrokenPromise("die after logging", fault)).toBe("ran twice");
});

test.each([
  ["skips its look at the file", "this.#readToEnd() &&", ""],
  ["misses that the changes go on in a new file", "this.follow(frame.slice(1) as unknown as Place)", "void 0"],
  ["misses that a new owner has ended the file", "if (readBytes === 0 ||", "if (readBytes === 0) return true; if ("],
])("the soak catches a guest that %s", async (_, find, replace) => {
  const file = /sharing.changes\.ts$/;
  // The look at the path would cut each fault short after a moment, and make it a matter of luck.
  const noLookAtPath = { file, find: "nowMs < this.#lookAtMs ||", replace: "true ||" };
  expect(await firstBrokenPromise("kill", { file, find, replace }, noLookAtPath)).toBe("back in time");
});

const call = (id, kind, startUs, result, more = {}) => ({
  id,
  caller: id,
  db: 0,
  kind,
  startUs,
  endUs: startUs + 1,
  result,
  ...more,
});

test.each([
  ["back in time", [call("w", "write", 0, 1), call("r", "read", 5, null)]],
  ["out of order", [call("r", "read", 0, "w", { caller: "w" }), call("w", "write", 0, 1)]],
  ["back in time", [call("w", "unit", 0, 1), call("r", "copy", 5, null)]],
  [
    "back in time",
    [
      call("w", "write", 0, 1),
      call("e", "entry set", 0, null),
      call("i", "invalidate", 3, null),
      call("r", "entry get", 6, "e"),
    ],
  ],
  ["torn unit", [call("w", "unit", 0, 1)]],
  ["failed", [call("w", "write", 0, undefined, { error: { code: "OUTCOME_UNKNOWN", pid: 7 } })]],
  [
    "two owners",
    [
      call("w", "write", 0, 1, { isOwner: true }),
      call("r", "read", 5, "w", { isOwner: true }),
      call("s", "read", 9, "w", { isOwner: true, caller: "w" }),
    ],
  ],
])("the check finds: %s", (promise, calls) => {
  expect(() => checkHistory({ calls, killedPids: new Set(), contents: [{ ids: ["w"], unitCount: 0 }] })).toThrow(
    promise,
  );
});
