import type { Command } from "../engine/command-table.js";
import { StatusReply } from "../resp/reply.js";

/** `PARENT HELP`, to which the error for an unknown subcommand points. */
export const helpCommand = (parent: string): Command => ({
  name: `${parent} HELP`,
  arity: 2,
  flags: [],
  summary: "Lists the subcommands.",
  handler({ engine }) {
    const lines = engine.commands
      .all()
      .filter(({ command }) => command.name.startsWith(`${parent} `))
      .flatMap(({ command }) => [command.name.slice(parent.length + 1), `    ${command.summary}`]);
    const usage = `${parent} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:`;
    return [usage, ...lines].map((line) => new StatusReply(line));
  },
});
