import { CommandError } from "../../src/base/errors.js";
import { createCommandTable } from "../../src/commands/table.js";
import { Engine } from "../../src/engine/engine.js";
import { Session } from "../../src/engine/session.js";
import { toPlainReply } from "../../src/resp/reply.js";

const inClientForm = (reply) => {
  if (reply instanceof CommandError) return { error: reply.message };
  return Array.isArray(reply) ? reply.map(inClientForm) : reply;
};

/** Runs commands on a session and gives replies in RespClient's form, so that the two compare with `toEqual`. */
export function callerFor(session) {
  return (...args) => {
    try {
      return inClientForm(toPlainReply(session.engine.execute(session, args.map(String)), (bytes) => bytes));
    } catch (error) {
      if (error instanceof CommandError) return inClientForm(error);
      throw error;
    }
  };
}

/** A bare engine with a clock to move by hand. `takeLog()` gives the effects since it was last called, one line each. */
export function testEngine({ nowMs = 1_000_000, ...options } = {}) {
  const clock = { nowMs };
  const engine = new Engine({ commands: createCommandTable(), now: () => clock.nowMs, seed: 1, ...options });
  const session = new Session(engine);
  let log = "";
  engine.effects.addSink({ write: (units) => (log += units.toString("latin1")) });
  const takeLog = () => {
    engine.effects.drain();
    const commands = log.split(/^\*\d+\r\n/m).slice(1);
    log = "";
    return commands.map((command) =>
      command
        .replace(/^\$\d+\r\n/gm, "")
        .slice(0, -2)
        .replaceAll("\r\n", " "),
    );
  };
  return { engine, session, clock, takeLog, call: callerFor(session), replay: callerFor(new Session(engine, "log")) };
}
