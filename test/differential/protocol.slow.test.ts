/**
 * The other tests read replies as values. This one compares their types on the wire: status or bulk string, which kind
 * of nil, and RESP3's maps, sets, doubles and pairs.
 */
import { once } from "node:events";
import { connect } from "node:net";
import { describe, expect, test } from "vitest";
import { ByteWriter } from "../../src/base/byte-writer.js";
import { CommandError } from "../../src/base/errors.js";
import { keyPositionsOf } from "../../src/engine/command-table.js";
import { Session } from "../../src/engine/session.js";
import { writeCommand } from "../../src/resp/writer.js";
import { writeReply } from "../../src/server/protocol/reply-writer.js";
import { findServer, startRedis } from "../support/redis.js";
import { isKnownDifference } from "./dialects.js";
import { Draw, REDIS_8 } from "./draw.js";
import { commandFrom, commandsOf, loadGenerators, stepFor } from "./generator.js";
import { declarationsOf, FIRST_COMMANDS, openStore, SEED } from "./harness.js";

const server = REDIS_8;
const ROUNDS = 40;
const families = await loadGenerators();

/** Each reply as its type's mark, with the distinct shapes of its items in brackets. */
function shapesIn(text) {
  let at = 0;
  const next = () => {
    const lineEnd = text.indexOf("\r\n", at);
    const [mark, count] = [text[at], Number(text.slice(at + 1, lineEnd))];
    at = lineEnd + 2;
    if (mark === "(") return "$"; // We send an array's index of 2^63 or more as text.
    if (!"$=*~%".includes(mark)) return mark;
    if (count < 0) return `${mark}-1`;
    if ("$=".includes(mark)) {
      at += count + 2;
      return mark;
    }
    return `${mark}[${[...new Set(Array.from({ length: mark === "%" ? count * 2 : count }, next))].sort()}]`;
  };
  const shapes = [];
  while (at < text.length) shapes.push(next());
  return shapes;
}

async function askRedis(commands, version) {
  const { port, call } = await startRedis({ "stream-node-max-bytes": 0 }, server);
  await call("DEBUG", "SET-ACTIVE-EXPIRE", 0);
  const out = new ByteWriter();
  for (const command of [["HELLO", String(version)], ...commands, ["QUIT"]]) writeCommand(out, command);
  const socket = connect(port, "127.0.0.1").setEncoding("latin1");
  let text = "";
  socket.on("data", (chunk) => (text += chunk)).write(out.view());
  await once(socket, "close");
  return shapesIn(text).slice(1, -1);
}

function askEngine(engine, commands, version) {
  const session = new Session(engine);
  let text = "";
  const sink = { add: (part) => (text += part) };
  for (const command of commands) {
    try {
      writeReply(sink, engine.execute(session, command), version);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      writeReply(sink, error, version);
    }
  }
  return shapesIn(text);
}

/** Steps as `[name, command]`. A page of a scan may be empty on one side only, so scans are left out. */
async function drawSteps(engine) {
  const draw = new Draw(SEED, server);
  const known = await commandsOf(await startRedis({}, server));
  // The rest of ARINFO describes Redis's own slices.
  const isJudged = (name) => known.has(name) && name !== "ARINFO";
  const declared = declarationsOf(engine);
  const stepsOf = (generator) => {
    const declaration = declared.get(generator.name);
    const command = commandFrom(draw, generator);
    if (isKnownDifference(server, command)) return [];
    const commands = stepFor(draw, generator, command, declaration);
    // A random write leaves the sides different.
    const keys = keyPositionsOf(declaration, command).map((at) => command[at] ?? "");
    if (generator.run && declaration.flags.includes("write")) commands.push(["DEL", "", ...keys]);
    return commands.map((each) => [generator.name, each.map(String)]);
  };
  return Object.values(families).flatMap((family) => {
    const usable = family.filter(({ name, excused }) => !excused && isJudged(name) && !/^[HSZ]?SCAN$/.test(name));
    const round = () => [
      ...FIRST_COMMANDS.map((command) => [command[0], command]),
      ...draw.shuffled(...usable).flatMap(stepsOf),
    ];
    return [["FLUSHALL", ["FLUSHALL"]], ...Array.from({ length: ROUNDS }, round).flat()];
  });
}

describe.skipIf(!findServer(server))(`replies have the types of ${server}`, () => {
  test.for([2, 3])("in RESP%i", async (version) => {
    const { engine } = await openStore();
    const steps = await drawSteps(engine);
    const commands = steps.map(([, command]) => command);
    const [ours, theirs] = [askEngine(engine, commands, version), await askRedis(commands, version)];
    expect(theirs.length).toBe(steps.length);
    const differences = {};
    for (const [i, [name, command]] of steps.entries()) {
      if (ours[i] !== theirs[i])
        differences[name] ??= `${command.join(" ").slice(0, 99)}: ${ours[i]}, not ${theirs[i]}`;
    }
    expect(differences).toEqual({});
  });
});
