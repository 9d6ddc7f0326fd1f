/** Sends the same seeded commands to ebbdb and to a real server, and compares replies, keyspace events and contents. */
import { inspect, isDeepStrictEqual } from "node:util";
import { expect, onTestFinished } from "vitest";
import { quoteBytes } from "../../src/base/bytes.js";
import { Session } from "../../src/engine/session.js";
import { Store } from "../../src/store/store.js";
import { expectSameContents } from "../support/contents.js";
import { callerFor } from "../support/engine.js";
import { startRedis } from "../support/redis.js";
import { RespClient } from "../support/resp-client.js";
import { differingParts, eventsInCommonForm, inCommonForm, isKnownDifference, preparationFor } from "./dialects.js";
import { Draw, REDIS_8 } from "./draw.js";
import { commandFrom, commandsOf, isKnownTo, stepFor } from "./generator.js";

/** How far apart the two sides may read their clocks for one command, on a machine that stalls. */
export const CLOCK_SKEW_MS = 60_000;

/** Set DIFFERENTIAL_SEED to explore, and DIFFERENTIAL_SCALE to run longer. */
export const SEED = Number(process.env.DIFFERENTIAL_SEED ?? 1);
export const SCALE = Number(process.env.DIFFERENTIAL_SCALE ?? 1);

const STEPS_PER_ROUND = 250;
const MAX_SHOWN = 12;
const SPOILT_SHARE = 0.04;
const END_OF_STEP = "__keyevent@end";

/** Each round starts with a key of every type, so that each command meets the wrong ones. */
export const FIRST_COMMANDS = [
  ["APPEND", "string:0", "1"],
  ["RPUSH", "list:0", "a", "2", "b"],
  ["SADD", "set:0", "a", "2"],
  ["ZADD", "zset:0", "1", "a", "2", "b"],
  ["HSET", "hash:0", "a", "1"],
  ["XADD", "stream:0", "1-*", "a", "1"],
];

export async function openStore(options = {}) {
  const store = await Store.open({ activeExpireMode: "off", ...options });
  onTestFinished(() => store.close());
  return store;
}

export const declarationsOf = (engine) => new Map(engine.commands.all().map(({ command }) => [command.name, command]));

export const show = (value) =>
  inspect(value, { depth: 8, breakLength: Number.POSITIVE_INFINITY, compact: true, maxStringLength: 200 });
export const showCommand = (command) =>
  command.map((arg) => (/^[!-~]+$/.test(arg) ? arg : quoteBytes(arg, 40))).join(" ");

/** Whether Redis keeps the sign of a zero score depends on the encoding that the set has had. */
const withUnsignedZeros = (reply) =>
  Array.isArray(reply) ? reply.map(withUnsignedZeros) : reply === "-0" ? "0" : reply;

function repliesAgree({ normalize = (reply) => reply, agree = isDeepStrictEqual }, command, ours, theirs) {
  if (ours?.error || theirs?.error) return isDeepStrictEqual(ours, theirs);
  const hasScores = /^B?Z/.test(command[0]);
  return agree(...[ours, theirs].map((reply) => normalize(hasScores ? withUnsignedZeros(reply) : reply, command)));
}

export class Comparison {
  /** The first disagreement of each command. */
  #problems = new Map();
  #succeeded = new Set();
  #ourEvents = [];
  /** For each step of the round: the command drawn, and those that were sent for it. */
  #history = [];

  /** Neither side expires keys in the background, so both drop an expired key at the same command. */
  static async start({ server = "redis-7.0", storeOptions, redisSettings } = {}) {
    const [store, redis] = await Promise.all([
      openStore(storeOptions),
      startRedis(
        {
          "notify-keyspace-events": `Eg$lshzt${server === REDIS_8 ? "a" : ""}`,
          "stream-node-max-bytes": 0,
          ...redisSettings,
        },
        server,
      ),
    ]);
    await redis.call("DEBUG", "SET-ACTIVE-EXPIRE", 0);
    const subscriber = await RespClient.connect(redis.port);
    await subscriber.call("PSUBSCRIBE", "__keyevent@*");
    return new Comparison({ server, store, redis, subscriber, known: await commandsOf(redis) });
  }

  constructor(parts) {
    Object.assign(this, parts);
    const { store } = parts;
    this.ours = callerFor(new Session(store.engine));
    this.declarations = declarationsOf(store.engine);
    store.engine.keyEvents.toggle(
      (db, key, _, event) => this.#ourEvents.push(`__keyevent@${db.index}__:${event} ${key}`),
      true,
    );
  }

  /** Fails with a paragraph for each command that disagreed. After a disagreement both sides start afresh. */
  async expectAgreement(generators, { stepsPerCommand, seed = SEED }) {
    const draw = new Draw(seed, this.server);
    const active = this.#runnable(generators);
    const totalWeight = active.reduce((sum, { weight }) => sum + weight, 0);
    const nextGenerator = () => {
      let left = draw.random() * totalWeight;
      return active.find(({ weight }) => {
        left -= weight;
        return left < 0;
      });
    };
    for (let steps = 0; steps < stepsPerCommand * active.length * SCALE; steps += STEPS_PER_ROUND) {
      const problem = await this.#runRound(draw, nextGenerator);
      if (problem === undefined) continue;
      if (!this.#problems.has(problem.name)) this.#problems.set(problem.name, `seed ${seed}: ${problem.text}`);
      await this.onBoth(["DISCARD"], ["FLUSHALL"], ["FUNCTION", "FLUSH"], ["SELECT", 0]);
    }
    if (this.#problems.size > 0) expect.fail(`\n${[...this.#problems.values()].join("\n\n")}`);
  }

  /** The commands that only ever gave errors, of which the run has therefore shown little. */
  neverSucceeded(generators) {
    const isUnproven = ({ name, alwaysFails }) => !alwaysFails && !this.#succeeded.has(name);
    return this.#runnable(generators)
      .filter(isUnproven)
      .map(({ name }) => name);
  }

  #runnable(generators) {
    return generators.filter(({ name, excused }) => excused === undefined && isKnownTo(this.known, name));
  }

  async #runRound(draw, nextGenerator) {
    this.#history = [];
    await this.onBoth(...FIRST_COMMANDS);
    const outcomes = [];
    for (let step = 0; step < STEPS_PER_ROUND; step++) {
      const generator = nextGenerator();
      const command = commandFrom(draw, generator, generator.exactArgs ? 0 : SPOILT_SHARE);
      if (isKnownDifference(this.server, command)) continue;
      const stepsBefore = this.#history.push([command]) - 1;
      const isCustom = generator.run !== undefined && (generator.runsWhen?.(command) ?? true);
      const outcome = isCustom ? this.#runCustom(generator, command) : this.#runPlain(draw, generator, command);
      outcomes.push(outcome.then((text) => text && this.#describe(generator.name, stepsBefore, text)));
      if (isCustom) await outcome; // The other steps are pipelined.
    }
    return (await Promise.all(outcomes)).find(Boolean) ?? this.#compareContents();
  }

  async #runPlain(draw, generator, command) {
    const preparation = preparationFor(this.server, command);
    const commands = stepFor(draw, generator, command, this.declarations.get(generator.name)).filter(
      (each, at, all) =>
        !isKnownDifference(
          this.server,
          each,
          all.slice(0, at).some(([name]) => name === "MULTI"),
        ),
    );
    this.#history.at(-1).push([...preparation, ...commands]);
    for (const each of preparation) {
      this.ours(...each);
      this.redis.call(...each);
    }
    const ours = commands.map((each) => inCommonForm(this.server, each, this.ours(...each)));
    const [theirs, events] = await Promise.all([
      Promise.all(commands.map(async (each) => inCommonForm(this.server, each, await this.redis.call(...each)))),
      this.#endStep(),
    ]);
    const mainReply = (replies) => {
      if (commands.length === 1 || generator.around) return replies[commands.indexOf(command)];
      return replies[1] === "QUEUED" ? replies[2][0] : replies[1];
    };
    if (!mainReply(theirs)?.error) this.#succeeded.add(generator.name);
    const agree = generator.around
      ? isDeepStrictEqual(ours, theirs)
      : repliesAgree(generator, command, mainReply(ours), mainReply(theirs));
    const context = generator.around ? `\n  in     ${commands.slice(-MAX_SHOWN).map(showCommand).join("; ")}` : "";
    if (!agree) return `ebbdb  ${show(ours.slice(-MAX_SHOWN))}\n  Redis  ${show(theirs.slice(-MAX_SHOWN))}${context}`;
    if (isDeepStrictEqual(events.ours, events.theirs)) return undefined;
    return `ebbdb's events  ${show(events.ours)}\n  Redis's events  ${show(events.theirs)}${context}`;
  }

  async #runCustom(generator, command) {
    try {
      const reply = await generator.run({
        ours: (...args) => inCommonForm(this.server, args, this.ours(...args)),
        redis: async (...args) => inCommonForm(this.server, args, await this.redis.call(...args)),
        command,
        server: this.server,
      });
      if (!reply?.error) this.#succeeded.add(generator.name);
      return undefined;
    } catch (error) {
      return `${error.message}\n  ebbdb  ${show(error.actual)}\n  Redis  ${show(error.expected)}`;
    } finally {
      await this.#endStep();
    }
  }

  async #compareContents() {
    try {
      await expectSameContents(this.store.engine, this.redis, {
        clockSkewMs: CLOCK_SKEW_MS,
        ignoring: differingParts(this.server),
      });
      await this.onBoth(["SELECT", 0]);
      return undefined;
    } catch ({ actual = {}, expected = {}, message }) {
      const name = Object.keys({ ...actual, ...expected }).find(
        (each) => !isDeepStrictEqual(actual[each], expected[each]),
      );
      if (name === undefined) return { name: "contents", text: message };
      const key = JSON.parse(name.slice(name.indexOf(" ")));
      const text = `${name} differs\n  ebbdb  ${show(actual[name])}\n  Redis  ${show(expected[name])}`;
      return { name: "contents", text: text + this.#earlierCommands([key], this.#history.length, 40) };
    }
  }

  #describe(name, stepsBefore, text) {
    const [command] = this.#history[stepsBefore];
    const keys = command.filter((arg) => /^[a-z]+:\d$/.test(arg));
    return { name, text: `${showCommand(command)}\n  ${text}${this.#earlierCommands(keys, stepsBefore, 6)}` };
  }

  #earlierCommands(keys, stepCount, maxCount) {
    const related = this.#history
      .slice(0, stepCount)
      .flatMap(([command, sent = [command]]) => sent)
      .filter((command) => keys.some((key) => command.includes(key)));
    return `\n  after  ${related.slice(-maxCount).map(showCommand).join("; ")}`;
  }

  async onBoth(...commands) {
    for (const command of commands) this.ours(...command);
    await Promise.all([...commands.map((command) => this.redis.call(...command)), this.#endStep()]);
  }

  /** The events of both sides since the last call. A published mark tells where Redis's end. */
  async #endStep() {
    const ours = this.#ourEvents.splice(0);
    const published = this.redis.call("PUBLISH", END_OF_STEP, "");
    this.lastEvents = Promise.resolve(this.lastEvents).then(async () => {
      const events = [];
      for (;;) {
        const [, , channel, key] = await this.subscriber.nextReply();
        if (channel === END_OF_STEP) return events;
        events.push(`${channel} ${key}`);
      }
    });
    const [theirs] = await Promise.all([this.lastEvents, published]);
    // Storing an empty result over an expired key is an expiry here, and a deletion in Redis.
    const isCompared = (event) =>
      !ours.includes(event.replace("__:del ", "__:expired ")) || !/__:(del|expired) /.test(event);
    const compared = (events) => eventsInCommonForm(this.server, events.filter(isCompared));
    return { ours: compared(ours), theirs: compared(theirs) };
  }
}
