/** Our command table against what each server says of its own. A write or an option that we lack fails here. */
import { describe, expect, test } from "vitest";
import { LEFT_OUT } from "../../scripts/command-reference/left-out.js";
import { CommandError, NotUnderstoodError } from "../../src/base/errors.js";
import { isAllowedInScript } from "../../src/commands/scripts/sandbox.js";
import { keyPositionsOf } from "../../src/engine/command-table.js";
import { Session } from "../../src/engine/session.js";
import { inPairs } from "../../src/resp/reply.js";
import { declareServerCommands } from "../../src/server/attach.js";
import { findServer, SERVER_NAMES, startRedis } from "../support/redis.js";
import { Draw, REDIS_8, VALKEY } from "./draw.js";
import { commandFrom, commandsOf, loadGenerators } from "./generator.js";
import { declarationsOf, FIRST_COMMANDS, openStore, SEED } from "./harness.js";

const JUDGED_FLAGS = ["write", "denyoom", "blocking"];
/** EXEC refuses arguments itself, and the others take Redis 7.2's WITHSCORE. */
const OWN_ARITIES = { EXEC: -1, ZRANK: -3, ZREVRANK: -3 };
/** Redis 7.4 alone counts these as needing memory. */
const OWN_FLAGS = /^HP?EXPIRE(AT)?$/;
const MAX_DRAWS = 3000;

const generators = Object.values(await loadGenerators())
  .flat()
  .filter(({ excused }) => !excused);

/** A run of history on which most commands find a key of their type. Gives the error, if there is one. */
async function openHistory() {
  const { engine } = await openStore();
  const session = new Session(engine, "log");
  const run = (command) => {
    try {
      return void engine.execute(session, command);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      return error;
    }
  };
  const reset = () => {
    const group = ["XGROUP", "CREATE", "stream:0", "g", "0"];
    for (const command of [["SELECT", "0"], ["FLUSHDB"], ...FIRST_COMMANDS, group]) run(command);
  };
  return { run, reset, declared: declarationsOf(engine) };
}

function tokensIn(described) {
  const { token, arguments: parts = [] } = Object.fromEntries(inPairs(described));
  return [token ?? [], parts.map(tokensIn)].flat(2);
}

for (const server of SERVER_NAMES) {
  describe.skipIf(!findServer(server))(server, () => {
    const writesOf = async (redis) =>
      [...(await commandsOf(redis))].filter(([, { flags }]) => flags.includes("write")).map(([name]) => name);

    test("we have each of its writes", async () => {
      const [{ declared }, redis] = await Promise.all([openHistory(), startRedis({}, server)]);
      const covered = [...declared.keys(), ...LEFT_OUT.flatMap(({ names }) => names)];
      const isCovered = (name) =>
        covered.some((each) => each === name || each.startsWith(`${name} `)) || name === "CLUSTER FLUSHSLOT";
      expect((await writesOf(redis)).filter((name) => !isCovered(name))).toEqual([]);
    });

    // Redis 6.2 has no COMMAND DOCS.
    test.skipIf(server === "redis-6.2")("we understand each option of its writes", async () => {
      const [{ run, reset }, redis] = await Promise.all([openHistory(), startRedis({}, server)]);
      const writes = await writesOf(redis);
      const draw = new Draw(SEED, server);
      const neverUnderstood = [];
      for (const generator of generators.filter(({ name }) => writes.includes(name))) {
        const [, docs] = await redis.call("COMMAND", "DOCS", generator.name.replace(" ", "|"));
        const tokens = new Set(tokensIn(docs).filter((token) => token !== "*")); // The time of day cannot be compared.
        reset();
        for (let drawn = 0; drawn < MAX_DRAWS && tokens.size > 0; drawn++) {
          const command = commandFrom(draw, generator);
          if (!(run(command) instanceof NotUnderstoodError))
            for (const arg of command) tokens.delete(arg.toUpperCase());
        }
        neverUnderstood.push(...[...tokens].map((token) => `${generator.name} ${token}`));
      }
      expect(neverUnderstood).toEqual([]);
    });

    test.skipIf(server !== REDIS_8)(
      "a script may call the commands that it may call there, but for those of administrators",
      async () => {
        const [{ engine }, redis] = await Promise.all([openStore(), startRedis({}, server)]);
        declareServerCommands(engine.commands);
        const known = await commandsOf(redis);
        const differing = engine.commands.all().filter((declared) => {
          const { name } = declared.command;
          return (
            known.has(name) &&
            !name.endsWith(" HELP") &&
            known.get(name).flags.includes("noscript") === isAllowedInScript(declared)
          );
        });
        expect(differing.map(({ command }) => command.name).sort()).toEqual([
          "PFDEBUG",
          "SLOWLOG GET",
          "SLOWLOG LEN",
          "SLOWLOG RESET",
        ]);
      },
    );

    test.skipIf(server === "redis-6.2")("our commands have its arity, flags and keys", async () => {
      const [{ declared }, redis] = await Promise.all([openHistory(), startRedis({}, server)]);
      const known = await commandsOf(redis);
      const draw = new Draw(SEED, server);
      const [ours, theirs] = [{}, {}];
      const compare = async (generator) => {
        const { name } = generator;
        const declaration = declared.get(name);
        const { arity, flags } = known.get(name);
        const judged = (all) =>
          JUDGED_FLAGS.filter((flag) => all.includes(flag) && (flag !== "denyoom" || !OWN_FLAGS.test(name)));
        ours[name] = { arity: declaration.arity, flags: judged(declaration.flags), keys: [] };
        theirs[name] = { arity: OWN_ARITIES[name] ?? arity, flags: judged(flags), keys: [] };

        // GETKEYS cuts a count of keys to 32 bits, and so finds keys in commands that Redis would refuse.
        const commands = Array.from({ length: 4 }, () => commandFrom(draw, generator)).filter(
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
      };
      await Promise.all(generators.filter(({ name }) => known.has(name)).map(compare));
      expect(ours).toEqual(theirs);
    });
  });
}

test.for([REDIS_8, VALKEY])("a write of %s with a word too many is never a mere failure", async (server) => {
  const { run, reset, declared } = await openHistory();
  const draw = new Draw(SEED, server);
  const failures = {};
  for (const generator of generators.filter(({ name }) => declared.get(name).flags.includes("write"))) {
    for (const command of draw.repeat(5, 5, () => commandFrom(draw, generator)).filter(({ length }) => length < 16)) {
      reset();
      if (run(command) !== undefined) continue;
      const firstKeyAt = keyPositionsOf(declared.get(generator.name), command)[0] ?? 1;
      for (let at = firstKeyAt + 1; at <= command.length; at++) {
        for (const added of [["NOVEL"], ["NOVEL", "NOVEL"]]) {
          reset();
          const changed = command.toSpliced(at, 0, ...added);
          const error = run(changed);
          // A word in the place of a group's name is a name.
          if (error && !(error instanceof NotUnderstoodError) && error.code !== "NOGROUP")
            failures[generator.name] ??= `${changed.join(" ")}: ${error.message}`;
        }
      }
    }
  }
  expect(failures).toEqual({});
});

test.for(["VADD", "VREM", "VSETATTR"])("%s is not understood, and the error says why", async (name) => {
  const error = (await openHistory()).run([name, "key", "element"]);
  expect(error).toBeInstanceOf(NotUnderstoodError);
  expect(error.message).toContain(`${name} is not supported: vector sets belong to a Redis module`);
});
