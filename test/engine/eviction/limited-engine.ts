import { onTestFinished } from "vitest";
import { testEngine } from "../../support/engine.js";

/** A bare engine under a limit. `configure` changes some of the limit's settings, and `settle` does all background work. */
export function limitedEngine(settings, engineOptions) {
  const parts = testEngine(engineOptions);
  const { engine, call } = parts;
  onTestFinished(() => engine.dispose());
  let current = {};
  const configure = (changes) => {
    current = { ...current, ...changes };
    engine.inUnit("client", () => engine.limit.configure(current));
  };
  configure(settings);
  return {
    ...parts,
    configure,
    keys: () => call("KEYS", "*").sort(),
    fill(prefix, count, value = "v", ...options) {
      for (let i = 0; i < count; i++) call("SET", `${prefix}${i}`, value, ...options);
    },
    settle: () =>
      engine.inUnit("client", () => {
        engine.limit.runSlice(() => true);
        engine.memory.runUpkeep(() => true);
      }),
  };
}
