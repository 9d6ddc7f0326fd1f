import { CommandError } from "../base/errors.js";
import { type Command, ONE_KEY } from "../engine/command-table.js";

/** For the adapters: a session must not end before its cookie, whatever `ttlJitter` is. */
export const exactCommand: Command = {
  name: "EBB.EXACT",
  arity: -3,
  flags: ["hidden", "noscript", "write"],
  keys: { first: 2, last: 2, step: 1 },
  summary: "COMMAND KEY...: runs a write of one key, whose lifetime takes no jitter.",
  handler(session, [, ...given]) {
    const { engine } = session;
    const args = session.withRealName?.(given) ?? given;
    const { ttlJitter } = engine;
    const declared = engine.commands.resolve(args);
    if (!declared.isWrite || declared.command.keys !== ONE_KEY || declared.command.flags.includes("hidden"))
      throw new CommandError("ERR syntax error");
    engine.ttlJitter = 0;
    try {
      return engine.executeDeclared(session, declared, args);
    } finally {
      engine.ttlJitter = ttlJitter;
      session.hasLogged = true;
    }
  },
};
