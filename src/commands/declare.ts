/** Shorthand for the many commands that differ only in name, arity and handler. */
import { type Args, type Command, type CommandFlag, type Handler, ONE_KEY } from "../engine/command-table.js";

const withFlags =
  (...flags: CommandFlag[]) =>
  (name: string, arity: number, summary: string, handler: Handler, keys: Command["keys"] = ONE_KEY): Command => ({
    name,
    arity,
    flags,
    keys,
    summary,
    handler,
  });

export const reading = withFlags("readonly");
export const listing = withFlags("readonly", "unordered");
/** A write that needs no memory, and so still runs at the limit. */
export const writing = withFlags("write");
export const growing = withFlags("write", "denyoom");
/** Stores in its first key what it works out from the others. */
export const storing = withFlags("write", "denyoom", "fills_first_key");
export const blocking = withFlags("write", "blocking");
export const blockingAndGrowing = withFlags("write", "denyoom", "blocking");

export const flagged = (command: Command, ...flags: CommandFlag[]): Command => ({
  ...command,
  flags: [...command.flags, ...flags],
});

/** The keys that follow their count at `countAt`, after those at the `leading` positions. */
export const countedKeys =
  (countAt: number, ...leading: number[]) =>
  (args: Args): number[] => {
    const count = Number(args[countAt]);
    const length = count > 0 && countAt + count < args.length ? count : 0;
    return [...leading, ...Array.from({ length }, (_, i) => countAt + 1 + i)];
  };
