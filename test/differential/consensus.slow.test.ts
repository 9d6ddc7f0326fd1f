/** Wherever Redis 8.8 and Valkey 9.1 give the same reply or the same events, so do we, to the letter. */
import { isDeepStrictEqual } from "node:util";
import { describe, expect, test } from "vitest";
import { Session } from "../../src/engine/session.js";
import { Notifications } from "../../src/server/notifications.js";
import { callerFor } from "../support/engine.js";
import { findServer, startRedis } from "../support/redis.js";
import { RespClient } from "../support/resp-client.js";
import { AVOIDED_ON_NEWER } from "./dialects.js";
import { Draw, REDIS_8, VALKEY } from "./draw.js";
import { commandFrom, commandsOf, isKnownTo, loadGenerators, stepFor } from "./generator.js";
import { declarationsOf, FIRST_COMMANDS, openStore, SCALE, SEED, show, showCommand } from "./harness.js";

const LETTERS = "Eg$lshztnm";
const STEPS_PER_COMMAND = 120;
const STEPS_PER_ROUND = 300;
const RESET = [["DISCARD"], ["FLUSHALL"], ["FUNCTION", "FLUSH"], ["SCRIPT", "FLUSH"], ["SELECT", 0], ...FIRST_COMMANDS];

/** Each side is a function from commands to their replies and events. */
async function startServerSide(server) {
  const redis = await startRedis({ "notify-keyspace-events": LETTERS, "stream-node-max-bytes": 0 }, server);
  const subscriber = await RespClient.connect(redis.port);
  await Promise.all([redis.call("DEBUG", "SET-ACTIVE-EXPIRE", 0), subscriber.call("PSUBSCRIBE", "__keyevent@*")]);
  const run = async (commands) => {
    const replies = await Promise.all(
      [...commands, ["PUBLISH", "__keyevent@end", ""]].map((each) => redis.call(...each)),
    );
    const events = [];
    for (let next = await subscriber.nextReply(); next[2] !== "__keyevent@end"; next = await subscriber.nextReply()) {
      events.push(`${next[2].slice("__keyevent@".length)} ${next[3]}`);
    }
    return { replies: replies.slice(0, -1), events };
  };
  return { run, known: await commandsOf(redis) };
}

function ourSide(engine) {
  const call = callerFor(new Session(engine));
  const events = [];
  const publish = (_, channel, key) => events.push(`${channel.slice("__keyevent@".length)} ${key}`);
  new Notifications(engine, { publish }).turnOn(LETTERS);
  return (commands) => ({ replies: commands.map((each) => call(...each)), events: events.splice(0) });
}

/** A write's misses, how often one is told, and when a new key is, depend on how each server looks its keys up. */
function inCommonOrder(events, { flags }) {
  const ofKind = (kind) => events.filter((event) => event.includes(`__:${kind} `));
  const misses = flags.includes("readonly") ? [...new Set(ofKind("keymiss"))] : [];
  return [...misses, ...ofKind("new"), ...events.filter((event) => !/__:(keymiss|new) /.test(event))];
}

const { arrays, ...families } = await loadGenerators();

describe.skipIf(!findServer(REDIS_8) || !findServer(VALKEY))("today's servers", () => {
  test.for(Object.keys(families).filter((family) => families[family].some(({ excused }) => !excused)))(
    "%s",
    async (family) => {
      const [{ engine }, ...servers] = await Promise.all([
        openStore(),
        startServerSide(REDIS_8),
        startServerSide(VALKEY),
      ]);
      const sides = [ourSide(engine), ...servers.map(({ run }) => run)];
      const onAll = (commands) => Promise.all(sides.map((side) => side(commands)));
      const declarations = declarationsOf(engine);
      const generators = families[family].filter(
        ({ name, excused }) => !excused && servers.every(({ known }) => isKnownTo(known, name)),
      );
      const weighted = generators.flatMap((generator) => Array(Math.ceil(generator.weight * 10)).fill(generator));
      const draw = new Draw(SEED, "both");
      const problems = new Map();
      let agreedCount = 0;
      for (let step = 0, isFresh = false; step < STEPS_PER_COMMAND * generators.length * SCALE; step++) {
        if (!isFresh || step % STEPS_PER_ROUND === 0) await onAll(RESET);
        isFresh = true;
        const generator = draw.pick(...weighted);
        const declaration = declarations.get(generator.name);
        const command = commandFrom(draw, generator, generator.exactArgs ? 0 : 0.04);
        if (AVOIDED_ON_NEWER.some(([names, applies]) => names.test(command[0]) && applies(command))) continue;
        const commands = stepFor(draw, generator, command, declaration);
        const outcomes = await onAll(commands);
        const compared = outcomes.map(({ replies, events: allEvents }) => {
          const events = inCommonOrder(allEvents, declaration);
          const at = commands.indexOf(command);
          const reply = replies[at] === "QUEUED" && !generator.around ? replies.at(-1)[0] : replies[at];
          if (reply?.error) return { replies, events };
          // A reply that goes by chance or by the clock can agree by chance.
          if (generator.run || generator.agree) return { replies: "any", events: generator.run ? "any" : events };
          return {
            replies: generator.normalize && !generator.around ? generator.normalize(reply, command) : replies,
            events,
          };
        });
        for (const part of ["replies", "events"]) {
          const [ours, redis, valkey] = compared.map((each) => each[part]);
          if (!isDeepStrictEqual(redis, valkey)) continue;
          agreedCount++;
          const kind = `${generator.name} ${part} ${part === "replies" ? show(redis).match(/error: .{30}/) : ""}`;
          const text = `${commands.slice(-6).map(showCommand).join("; ")}\n  ebbdb ${show(ours)}\n  both  ${show(redis)}`;
          if (!isDeepStrictEqual(ours, redis) && !problems.has(kind)) problems.set(kind, text);
        }
        const isAlike = (all) => all.every(({ replies }) => isDeepStrictEqual(replies, all[0].replies));
        isFresh = declaration.flags.includes("readonly") || isAlike(generator.run ? outcomes : compared);
      }
      if (problems.size > 0) expect.fail(`\n${[...problems.values()].join("\n")}`);
      expect(agreedCount).toBeGreaterThan(STEPS_PER_COMMAND);
    },
  );
});
