import { expect } from "vitest";
import { streamId } from "../../../src/base/stream-id.js";
import { RdbEncoder } from "../../../src/rdb/codec/encoder.js";
import { dumpPayloadOf, sealPayload } from "../../../src/rdb/codec/payload.js";
import { VALKEY } from "../draw.js";

const words = (draw) => [...new Set(draw.repeat(0, 4, () => draw.word()))];

const VALUES = [
  (draw) => ({ type: "string", value: draw.word() }),
  (draw) => ({ type: "list", items: words(draw) }),
  (draw) => ({ type: "set", items: words(draw) }),
  (draw) => ({ type: "hash", items: words(draw).map((field) => [field, draw.word()]) }),
  (draw) => ({ type: "zset", items: words(draw).map((member) => [member, draw.between(-20, 20) / 4]) }),
  (draw) => ({
    type: "stream",
    items: words(draw).map((name, i) => ({ id: streamId(1n, BigInt(i)), fields: [name, draw.word()] })),
  }),
];

/** Mostly a version that both sides read; sometimes one that neither does. */
const version = (draw) => (draw.chance(0.95) ? draw.pick(9, 10) : 99);

function spoiltSometimes(draw, payload) {
  const text = payload.toString("latin1");
  return draw.chance(0.93) ? text : draw.pick("", text.slice(1), `${text.slice(0, -8)}${"\0".repeat(8)}`);
}

function restoreArgs(draw) {
  const value = draw.pick(...VALUES)(draw);
  const isAbsolute = draw.chance(0.3);
  const ttl = draw.chance(0.5) ? 0 : draw.time(isAbsolute ? "PXAT" : "PX");
  const payload = spoiltSometimes(draw, dumpPayloadOf([value], version(draw)));
  const options = draw.shuffled(
    draw.chance(0.7) ? "REPLACE" : [],
    isAbsolute ? "absttl" : [],
    draw.rarely("IDLETIME", draw.smallInteger()),
    draw.rarely("FREQ", draw.smallInteger(-20, 300)),
  );
  return [draw.key(value.type), ttl, payload, options];
}

function restoreFunctionsArgs(draw) {
  const policy = draw.maybe(draw.pick("FLUSH", "append", "REPLACE", "merge"));
  // Of two libraries that are both there already, Redis names one at random.
  const maxCount = ["FLUSH", "REPLACE"].includes(policy[0]) ? 2 : 1;
  const encoder = new RdbEncoder(version(draw));
  for (const name of draw.repeat(0, maxCount, () => draw.pick("one", "restored", "lib_3"))) {
    const functionName = maxCount === 1 && draw.chance(0.3) ? "shared" : `${name}_run`;
    encoder.functionLibrary(`#!lua name=${name}\nredis.register_function('${functionName}', function() end)`);
  }
  if (draw.chance(0.05)) encoder.aux("not", "a library");
  return [spoiltSometimes(draw, sealPayload(encoder)), policy];
}

/** The two sides' payloads differ in their bytes, so each takes the other's, and the contents are compared afterwards. */
const exchanging = (restore) =>
  async function run({ ours, redis, command, server }) {
    const [ourPayload, theirPayload] = [ours(...command), await redis(...command)];
    // Valkey refuses version 12, which is what holds field deadlines.
    const forThem = server === VALKEY && ourPayload?.at?.(-10) === "\x0c" ? theirPayload : ourPayload;
    if (typeof theirPayload !== "string") expect(ourPayload).toEqual(theirPayload);
    else expect([ours(...restore(theirPayload)), await redis(...restore(forThem))]).toEqual(["OK", "OK"]);
    return ourPayload;
  };

export const generators = {
  DUMP: { args: (draw) => [draw.key()], run: exchanging((payload) => ["RESTORE", "restored", 0, payload, "REPLACE"]) },
  RESTORE: { weight: 2, args: restoreArgs },
  "RESTORE-ASKING": { weight: 0.5, args: restoreArgs },
  "FUNCTION DUMP": {
    weight: 0.3,
    args: () => [],
    run: exchanging((payload) => ["FUNCTION", "RESTORE", payload, "FLUSH"]),
  },
  "FUNCTION RESTORE": { args: restoreFunctionsArgs, exactArgs: true },
};
