import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { toByteString, toText } from "../../src/base/bytes.js";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { getText, setText } from "../../src/engine/direct-strings.js";
import { testEngine } from "../support/engine.js";

const key = fc.constantFrom("", "a", "abcd", "abcde", "é", "名前", "\udcff", "list", "k".repeat(41), "ü".repeat(3000));
const value = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.constantFrom("v".repeat(100), "名".repeat(1024), "名".repeat(1025), "a\ud800", "v".repeat(40_000)),
);
const ttlMs = fc.constantFrom(Number.POSITIVE_INFINITY, 1, 10, 99_000_000, 2 ** 49);
const action = fc.record({ kind: fc.constantFrom("set", "set", "get", "wait", "select"), key, value, ttlMs });

function observedEngine(isObserved) {
  const subject = testEngine();
  const seen = { log: "", events: [] };
  subject.engine.effects.addSink({ write: (units) => (seen.log += units.toString("latin1")) });
  if (isObserved) subject.engine.keyEvents.toggle((db, ...event) => seen.events.push([db.index, ...event]), true);
  subject.call("RPUSH", "list", "item");
  return { ...subject, seen };
}

function orError(work) {
  try {
    return work() ?? null;
  } catch (error) {
    return { error: error.message };
  }
}

test("the direct get and set leave the same replies, log, events and counters as GET and SET", () => {
  const property = fc.property(
    fc.array(action, { maxLength: 40, size: "max" }),
    fc.boolean(),
    (actions, isObserved) => {
      const both = [observedEngine(isObserved), observedEngine(isObserved)];
      const [direct, general] = both;
      for (const { kind, key, value, ttlMs } of actions) {
        if (kind === "wait") for (const { clock } of both) clock.nowMs += 6;
        else if (kind === "select") for (const { call } of both) call("SELECT", key.length % 2);
        else if (kind === "set") {
          setText(direct.session, key, value, ttlMs);
          general.call("SET", toByteString(key), toByteString(value), ...(Number.isFinite(ttlMs) ? ["PX", ttlMs] : []));
        } else {
          const reply = general.call("GET", toByteString(key));
          expect(orError(() => getText(direct.session, key))).toEqual(
            typeof reply === "string" ? toText(reply) : reply,
          );
        }
      }
      for (const { engine } of both) engine.effects.drain();
      expect(direct.seen).toEqual(general.seen);
      expect(direct.engine.stats).toEqual(general.engine.stats);
      for (const { engine } of both) engine.dispose();
    },
  );
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test("a value that is read again and again is still the latest, whatever changes it", () => {
  const { engine, session, call } = testEngine();
  const random = seededRandom(3);
  const key = () => `k${randomBelow(random, 30)}`;
  const text = () => String(randomBelow(random, 1000)).repeat(1 + randomBelow(random, 3) * 9);
  const changes = [
    () => setText(session, key(), text(), 1000),
    () => call("SET", key(), text()),
    () => call("APPEND", key(), "1"),
    () => call("SETRANGE", key(), 0, text()[0]),
    () => call("SETBIT", key(), 7, randomBelow(random, 2)),
    () => call("BITFIELD", key(), "SET", "u2", 6, randomBelow(random, 4)),
    () => call("INCR", key()),
    () => call("RENAME", key(), key()),
    () => call("DEL", key()),
    () => randomBelow(random, 20) === 0 && call("SWAPDB", 0, 1),
    () => engine.memory.runUpkeep(() => true),
  ];
  for (let round = 0; round < 3000; round++) {
    changes[randomBelow(random, changes.length)]();
    for (let read = 0; read < 20; read++) {
      const name = key();
      if ((getText(session, name) ?? null) !== call("GET", name)) expect.fail(`${name} is stale in round ${round}`);
    }
  }
});

test.each(["allkeys-lru", "noeviction"])(
  "long bursts under %s leave what SET leaves, down to usage and memory",
  (policy) => {
    const both = [observedEngine(false), observedEngine(false)];
    const [direct, general] = both;
    for (const { engine } of both) engine.inUnit("client", () => engine.limit.configure({ policy, maxBytes: 2 ** 20 }));
    const random = seededRandom(5);
    const pick = (...choices) => choices[randomBelow(random, choices.length)];
    const takes = vi.spyOn(direct.engine.routine, "takes");
    for (let step = 0; step < 20_000; step++) {
      const key = pick("ebb:n:", "k", "k", "k", "k", "k", "k", "k") + randomBelow(random, 300);
      const value = pick("v", "é").repeat(pick(0, 5, 6, 6, 6, 7, 40, 1000));
      const ttlMs = pick(Number.POSITIVE_INFINITY, 2, 50, 50, 50, 60);
      setText(direct.session, key, pick(value, Buffer.from(value)), ttlMs);
      general.call("SET", key, toByteString(value), ...(Number.isFinite(ttlMs) ? ["PX", ttlMs] : []));
      if (step % 97 === 0) for (const { clock } of both) clock.nowMs += 3;
    }
    const [directState, generalState] = both.map(({ engine, session: { db }, seen, call }) => {
      engine.effects.drain();
      const stateOf = (key) => [key, call("PEXPIRETIME", key), db.table.usageOf(db.peek(key)), call("GET", key)];
      const { volatileCount } = db.table;
      const { usedBytes, peakBytes } = engine.memory;
      const keys = call("KEYS", "k*").sort().map(stateOf);
      return { log: seen.log, stats: engine.stats, usedBytes, peakBytes, volatileCount, keys };
    });
    expect(directState).toEqual(generalState);
    expect(takes.mock.results.filter(({ value }) => value).length).toBeGreaterThan(10_000);
  },
);

test("text is decoded as UTF-8 wherever in a value, and after whatever key, its one other byte lies", () => {
  const { session, call } = testEngine();
  for (const key of ["k", "kk", "kkk", "kkkk", "é"]) {
    for (let length = 0; length < 10; length++) {
      for (let at = 0; at <= length; at++) {
        const bytes = "a".repeat(length).replace(/./g, (char, i) => (i === at ? "\xe9" : char));
        call("SET", toByteString(key), bytes);
        expect(getText(session, key)).toBe(toText(bytes));
      }
    }
  }
});

test.each(["keyEvents", "writeCommands"])("an observer of %s that comes in the middle of a burst ends it", (kind) => {
  const { engine, session } = testEngine();
  setText(session, "k", "v", 1000);
  const isRoutine = () => engine.routine.takes(session, engine.nowMs, 1);
  expect(isRoutine()).toBe(true);
  engine[kind].toggle(() => {}, true);
  expect(isRoutine()).toBe(false);
  setText(session, "k", "v", 1000);
  expect(isRoutine()).toBe(false);
});

test("the environment hears of the holes that a burst of shorter values leaves", () => {
  let hasHeard = false;
  const afterUnit = () => (hasHeard = engine.memory.needsUpkeep);
  const environment = { afterUnit, noteDeadline() {}, writeRefusal() {}, routineBytes: () => 2 ** 20 };
  const { engine, session } = testEngine({ environment });
  engine.effects.isRecording = false;
  for (let i = 0; i < 2000; i++) setText(session, `k${i}`, "名".repeat(1000), 1000);
  for (let i = 0; i < 1000; i++) setText(session, `k${2 * i}`, "", 1000);
  expect(hasHeard).toBe(true);
});
