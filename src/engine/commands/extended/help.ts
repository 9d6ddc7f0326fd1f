import { StatusReply } from "../../../base/reply.js";
import type { Command } from "../../command-table.js";

/** `PARENT HELP`, to which the error for an unknown subcommand points. */
export const helpCommand = (parent: string): Command => ({
  name: `${parent} HELP`,
  arity: 2,
  flags: [],
  summary: "Lists the subcommands.",
  handler: ({ engine }) =>
    engine.commands
      .all()
      .filter(({ command }) => command.name.startsWith(`${parent} `))
      .map(({ command }) => new StatusReply(`${command.name}: ${command.summary}`)),
});
