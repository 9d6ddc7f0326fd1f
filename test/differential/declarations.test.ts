import { expect, test } from "vitest";
import { keyPositionsOf } from "../../src/engine/command-table.js";
import { noRedis, startRedis } from "../support/redis.js";
import { Draw } from "./draw.js";
import { commandFrom, loadGenerators } from "./generator.js";
import { declarationsOf, openStore, SEED } from "./harness.js";

const JUDGED_FLAGS = ["write", "denyoom", "blocking"];
/** EXEC refuses arguments itself, and the others take Redis 7.2's WITHSCORE. */
const OWN_ARITIES = { EXEC: -1, ZRANK: -3, ZREVRANK: -3 };

test.skipIf(noRedis)("commands are declared with Redis's arity, flags and keys", async () => {
  const [{ engine }, redis, families] = await Promise.all([openStore(), startRedis(), loadGenerators()]);
  const declared = declarationsOf(engine);
  const draw = new Draw(SEED);
  const ours = {};
  const theirs = {};
  for (const generator of Object.values(families).flat()) {
    const { name } = generator;
    if (generator.excused) continue;
    const declaration = declared.get(name);
    const [[, arity, flags]] = await redis.call("COMMAND", "INFO", name.replace(" ", "|"));
    const judged = (all) => JUDGED_FLAGS.filter((flag) => all.includes(flag));
    ours[name] = { arity: declaration.arity, flags: judged(declaration.flags), keys: [] };
    theirs[name] = { arity: OWN_ARITIES[name] ?? arity, flags: judged(flags), keys: [] };

    // GETKEYS cuts a count of keys to 32 bits, and so finds keys in commands that Redis would refuse.
    const commands = Array.from({ length: 10 }, () => commandFrom(draw, generator)).filter(
      (command) => !command.some((arg) => /^-?\d{10,}$/.test(arg) && typeof declaration.keys === "function"),
    );
    const keyLists = await Promise.all(commands.map((command) => redis.call("COMMAND", "GETKEYS", ...command)));
    for (const [i, keys] of keyLists.entries()) {
      if (keys.error) continue; // The command is malformed, or has no keys.
      ours[name].keys.push(
        keyPositionsOf(declaration, commands[i])
          .map((at) => commands[i][at])
          .sort(),
      );
      theirs[name].keys.push(keys.sort());
    }
  }
  expect(ours).toEqual(theirs);
});
