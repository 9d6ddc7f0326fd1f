import fc from "fast-check";
import { expect, test } from "vitest";
import { toByteString, toText } from "../../src/base/bytes.js";
import { getText, setText } from "../../src/engine/direct-strings.js";
import { testEngine } from "../support/engine.js";

const key = fc.constantFrom("", "a", "abcd", "abcde", "é", "名前", "\ud800", "list", "k".repeat(41), "ü".repeat(3000));
const value = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("v".repeat(100), "v".repeat(40_000)));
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
          setText(direct.session, key, toByteString(value), ttlMs);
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
