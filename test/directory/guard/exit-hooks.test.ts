import { setImmediate } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";

test("two copies of the package in one process do not take turns at being last", async () => {
  const copies = [];
  for (let i = 0; i < 2; i++) {
    vi.resetModules();
    copies.push(await import("../../../src/directory/guard/exit-hooks.js"));
  }
  const earlierCount = process.listeners("exit").filter((each) => Symbol.for("ebbdb.exitHooks") in each).length;
  const removers = copies.map(({ onProcessExit }) => onProcessExit(() => {}));
  let moveCount = 0;
  // Taking turns would starve every timer, so it is cut short here.
  const countMove = (event) => event === "exit" && ++moveCount > 100 && removers.pop()?.();
  const applications = () => {};
  process.on("newListener", countMove).on("exit", applications);
  onTestFinished(() => {
    process.off("newListener", countMove).off("exit", applications);
    for (const remove of removers) remove();
  });
  await setImmediate();
  expect(moveCount, "the application's listener, and one move for each copy").toBe(3 + earlierCount);
  expect(process.listeners("exit").at(-3 - earlierCount)).toBe(applications);
});
