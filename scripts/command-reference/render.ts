import type { Command, CommandFlag, CommandGroup, DeclaredCommand } from "../../src/engine/command-table.js";
import { Store } from "../../src/runtime/store.js";
import { declareServerCommands } from "../../src/server/index.js";
import { markdownTable } from "../markdown-table.js";
import { DIFFERENCES } from "./differences.js";
import { LEFT_OUT } from "./left-out.js";

const HEADINGS: Record<CommandGroup, string> = {
  string: "Strings",
  bitmap: "Bitmaps",
  hyperloglog: "HyperLogLog",
  list: "Lists",
  hash: "Hashes",
  set: "Sets",
  "sorted-set": "Sorted sets",
  geo: "Geo",
  stream: "Streams",
  array: "Arrays",
  module: "Vector sets",
  generic: "Keys and databases",
  transactions: "Transactions",
  scripting: "Functions and scripts",
  pubsub: "Pub/sub",
  connection: "Connection",
  server: "Server",
};

const MARKS: Partial<Record<CommandFlag, string>> = { write: "W", denyoom: "M", blocking: "B" };

const INTRODUCTION = `# Commands

<!-- Generated from the command table by \`npm run docs:commands\`. -->

Run these with \`cache.call(name, ...args)\`, or through the [server](server.md) with a Redis client. Those that act on a
connection need the server. The data commands have the arguments, replies, error texts and keyspace events of Redis 7.0.15,
apart from the [differences](#differences) below. A few commands and options come from later releases, such as the
\`HEXPIRE\` family. The last section lists what is [left out](#left-out).`;

const MARK_MEANINGS = [
  ["W", "Writes. A replica refuses it."],
  ["M", "May need memory, so it evicts first or fails with `OOM`."],
  [
    "B",
    "Can wait, on a server connection. Through `call` or inside `MULTI` it answers at once, as if it had timed out.",
  ],
];

/** The table as a listening server has it. */
export async function allCommands(): Promise<DeclaredCommand[]> {
  const store = await Store.open();
  declareServerCommands(store.engine.commands);
  await store.close();
  return store.engine.commands.all();
}

function table(headings: readonly string[], rows: readonly (readonly string[])[]): string {
  return markdownTable([headings, ...rows].map((cells) => cells.map((cell) => cell.replace(/[|<]/g, "\\$&"))));
}

const code = (name: string): string => `\`${name}\``;

const rowOf = ({ name, flags, summary }: Command): string[] => [
  code(name),
  flags.flatMap((flag) => MARKS[flag] ?? []).join(" "),
  summary,
];

export function renderReference(declared: readonly DeclaredCommand[]): string {
  const sections = Object.entries(HEADINGS).map(([group, heading]) => {
    const commands = declared.filter((each) => each.group === group).map(({ command }) => command);
    commands.sort((a, b) => (a.name < b.name ? -1 : 1));
    return `## ${heading}\n\n${table(["Command", "Marks", "What it does"], commands.map(rowOf))}`;
  });
  const leftOut = table(
    ["Commands", "Why, or what to use"],
    LEFT_OUT.map(({ names, reason }) => [names.map(code).join(", "), reason]),
  );
  const afterwards =
    "Modules' commands, and those of Redis 8 and Valkey 9 that are not listed above, are left out too. One of them in a log,\n" +
    "or an `EVAL`, stops a replay with its name and offset, unless `skipUnknownCommands` is set.";
  const blocks = [
    INTRODUCTION,
    table(["Mark", "Meaning"], MARK_MEANINGS),
    ...sections,
    "## Differences",
    table(["Where", "What ebbdb does"], DIFFERENCES),
    "[Differences from Redis](differences-from-redis.md) covers everything besides single commands.",
    "## Left out",
    leftOut,
    afterwards,
  ];
  return `${blocks.join("\n\n")}\n`;
}
