/**
 * A real server runs random commands by itself, and ebbdb must then hold the same from its log, from that log rewritten
 * as commands, and from its dump. Nothing has to be kept in step, so nearly every call is sent.
 */
import { describe, expect, test } from "vitest";
import { ebbdb } from "../support/cli.js";
import { expectSameContents } from "../support/contents.js";
import { findServer, SERVER_NAMES, startRedis } from "../support/redis.js";
import { hasGetAndBadDigest } from "./dialects.js";
import { dirWithOnly, LOGGING, rewriteAsCommands } from "./directories.js";
import { Draw, REDIS_8 } from "./draw.js";
import { commandFrom, commandsOf, isKnownTo, loadGenerators, stepFor } from "./generator.js";
import { CLOCK_SKEW_MS, declarationsOf, FIRST_COMMANDS, openStore, SEED } from "./harness.js";

const ROUNDS = 6;
const STEPS_PER_COMMAND = 6;
/** Redis 6.2 can die of the first, and hands over deleted entries, which later servers drop. */
const NOT_ON_6_2 = ["ZRANGESTORE", "XCLAIM", "XAUTOCLAIM"];
const WIPING = ["FLUSHALL", "FLUSHDB", "SWAPDB", "SELECT", "FUNCTION FLUSH"];

const families = await loadGenerators();

/** Calls whose outcome no replay can be sure of. docs/commands.md lists them. */
const isUnrepeatable = (command) =>
  command.includes("STOREDIST") ||
  command.includes("zlex:2") ||
  (command[0] === "LSET" && Math.abs(command[2]) >= 2 ** 31);

/** Redis 8.8 answers the first twice. Redis 6.2 dies of the second, and is left with an empty hash by the third. */
const upsetsServer = (command) =>
  hasGetAndBadDigest(command) ||
  (command[0] === "SETRANGE" && command[2] > 2 ** 62) ||
  (command[0] === "HINCRBYFLOAT" && /inf/i.test(command[3]));

/** A later write can hide a wrong one, so after each family's turn its keys are copied to where no command reaches. */
async function runWrites(redis, server) {
  const [known, declared] = [await commandsOf(redis), declarationsOf((await openStore()).engine)];
  const draw = new Draw(SEED, server);
  const send = (commands) => Promise.all(commands.map((command) => redis.call(...command)));
  const skipped = server === "redis-6.2" ? [...WIPING, ...NOT_ON_6_2] : WIPING;
  const isRun = ({ name, excused }) =>
    !excused && !skipped.includes(name) && isKnownTo(known, name) && declared.get(name).flags.includes("write");
  for (let round = 0; round < ROUNDS; round++) {
    for (const [family, generators] of Object.entries(families)) {
      const weighted = generators
        .filter(isRun)
        .flatMap((each) => Array(Math.ceil(each.weight * STEPS_PER_COMMAND)).fill(each));
      const steps = draw.shuffled(...weighted).flatMap((generator) => {
        const command = commandFrom(draw, generator);
        return isUnrepeatable(command) || upsetsServer(command)
          ? []
          : stepFor(draw, generator, command, declared.get(generator.name));
      });
      await send([...FIRST_COMMANDS, ...steps]);
      const keys = await redis.call("KEYS", "*");
      await send(
        keys.flatMap((key) => [
          ["RENAME", key, `${key} ${family} ${round}`],
          ["MOVE", `${key} ${family} ${round}`, 9],
        ]),
      );
    }
  }
}

for (const server of SERVER_NAMES) {
  describe.skipIf(!findServer(server))(server, () => {
    test("its dump, its log and its log rewritten as commands give what it holds", async () => {
      const redis = await startRedis(LOGGING, server);
      await runWrites(redis, server);
      const isBefore7 = server === "redis-6.2";
      const options = isBefore7
        ? { clockSkewMs: CLOCK_SKEW_MS, ignoring: ["maxDeletedId", "entriesAdded", "entriesRead"] }
        : {};

      await redis.call("SAVE");
      const onDump = await openStore({ dir: dirWithOnly(redis.dir, "dump.rdb"), appendonly: false });
      const contents = await expectSameContents(onDump.engine, redis, { ...options, message: "the dump" });
      expect(Object.keys(contents).length).toBeGreaterThan(300);

      // A server's log does not hold all that it knows of consumer groups, so the judge is its own replay.
      const expectSameFromLog = async (message, ...ignoring) => {
        const store = await openStore({ dir: dirWithOnly(redis.dir, isBefore7 ? "appendonly.aof" : "appendonlydir") });
        expect(await redis.call("DEBUG", "LOADAOF")).toBe("OK");
        await expectSameContents(store.engine, redis, {
          ...options,
          message,
          ignoring: [...(options.ignoring ?? []), ...ignoring],
        });
      };
      await expectSameFromLog("the log");
      expect(ebbdb(["check", redis.dir]), "check of the dump and the log").toMatchObject({ code: 0 });
      await rewriteAsCommands(redis);
      // From its own rewrite, Redis before 7.4 loses a consumer whose pending entries were all deleted. We keep it.
      await expectSameFromLog(
        "the log, rewritten as commands",
        ...(isBefore7 || server === "redis-7.0" ? ["consumers"] : []),
      );
    });
  });
}

test.skipIf(!findServer(REDIS_8))(
  "a message that is sent again after Redis has forgotten it is a second entry",
  async () => {
    const redis = await startRedis(LOGGING, REDIS_8);
    const add = () => redis.call("XADD", "s", "IDMP", "p", "m", "*", "a", "1");
    await redis.call("XADD", "s", "1-1", "a", "0");
    await redis.call("XCFGSET", "s", "IDMP-DURATION", 1);
    const firstId = await add();
    await expect.poll(add, { timeout: 60_000, interval: 200 }).not.toBe(firstId);
    const { engine } = await openStore({ dir: dirWithOnly(redis.dir, "appendonlydir") });
    const contents = await expectSameContents(engine, redis, { ignoring: ["pids-tracked", "iids-tracked"] });
    expect(contents['db0 "s"'].value.length).toBe(3);
  },
);
