import { expect, test } from "vitest";
import { replayLog } from "../../src/aof/replay.js";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { testEngine } from "../support/engine.js";

const encode = (args) => `*${args.length}\r\n${args.map((arg) => `$${`${arg}`.length}\r\n${arg}\r\n`).join("")}`;

test("SETs that a replay takes in batches leave what they would one by one", async () => {
  const random = seededRandom(2);
  const key = () => `k${randomBelow(random, 200)}`;
  const commands = Array.from({ length: 51_000 }, (_, i) => ["SET", `k${i}`, i]);
  for (let i = 0; i < 6000; i++) {
    const others = [
      ["APPEND", key(), "!"],
      ["DEL", key()],
      ["SELECT", Number(random() < 0.1)],
      ["SET", key(), "v".repeat(40_000)],
    ];
    const set = ["SET", key(), "v".repeat(randomBelow(random, 200)), ...(i % 3 === 0 ? ["PXAT", 5e12 + i] : [])];
    commands.push(others[randomBelow(random, 200)] ?? set);
  }
  const log = Buffer.from(commands.map(encode).join(""));
  const stateAfter = async (options) => {
    const { engine, call } = testEngine();
    await replayLog(engine, [{ name: "log", isBase: true, chunks: () => [log] }], options);
    const keys = Array.from({ length: 200 }, (_, i) => [call("GET", `k${i}`), call("PEXPIRETIME", `k${i}`)]);
    return [keys, engine.keyCount, engine.usage.keyCount, engine.database(0).table.volatileCount, engine.stats];
  };
  expect(await stateAfter({})).toEqual(await stateAfter({ batchesSets: false }));
});
