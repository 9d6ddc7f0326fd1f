import type { CommandGroup, DeclaredCommand } from "../../src/engine/command-table.js";
import { declareServerCommands } from "../../src/server/attach.js";
import { Store } from "../../src/store/store.js";
import { markdownTable } from "../markdown-table.js";
import { DIFFERENCES } from "./differences.js";
import { LEFT_OUT } from "./left-out.js";

const HEADINGS: Record<Exclude<CommandGroup, "module">, string> = {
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
  generic: "Keys and databases",
  transactions: "Transactions",
  scripting: "Functions and scripts",
  pubsub: "Pub/sub",
  connection: "Connection",
  server: "Server",
};

const INTRODUCTION = `# Commands

<!-- Generated from the command table by \`npm run docs:commands\`. -->

Run these with \`cache.call(name, ...args)\`, or with a Redis client through the [server](redis.md). Those that act on a connection
need the server. A data command takes the options that it has in Redis 8.8 and Valkey 9.1, so Redis's own reference describes it, apart from
the [differences](#differences) below. \`COMMAND DOCS name\` gives a line about any of them.`;

const LOGGING = `A write is logged, and sent to replicas, as the oldest command that has the same effect. So using a newer command seldom
stops an older server from following.`;

const LOGGED_FORMS = [
  ["`EVAL`, `EVALSHA`, `FCALL`", "The script's writes, in one transaction", "What those need"],
  ["`SET` with a condition, `MSETEX`, `INCREX`, the newer `BITOP` operations", "`SET`", "Redis 6.2"],
  ["`DELEX`, `DELIFEQ`", "`DEL`", "Redis 6.2"],
  ["`AGGREGATE COUNT`, stored geo searches", "`DEL` and `ZADD`", "Redis 6.2"],
  ["`XDELEX`, `XACKDEL`, trims with `DELREF`", "`XACK`, and `XDEL` or `XTRIM`", "Redis 6.2"],
  ["`HGETDEL`, `HSETEX` with no deadline", "`HDEL`, `HSET`", "Redis 6.2"],
  ["A field's deadline, also from `RESTORE`", "`HPEXPIREAT`", "Redis 7.4 or Valkey 9.1"],
  ["A trim with `ACKED` that leaves holes", "`XTRIM` with `ACKED`", "Redis 8.8"],
  ["`XADD` with `IDMP` or `IDMPAUTO`", "`XADD` and `XIDMPRECORD`", "Redis 8.8"],
  ["`XNACK`, `XCFGSET`, array commands", "Themselves", "Redis 8.8"],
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

/** "`GET`", or "`CLIENT` (`ID`, `LIST`)". */
function listOf(names: readonly string[]): string {
  const words = names.toSorted().map((name) => name.split(" "));
  const describe = (parent: string): string => {
    const subcommands = words.flatMap(([first, second]) =>
      first === parent && second !== "HELP" ? (second ?? []) : [],
    );
    return subcommands.length === 0 ? code(parent) : `${code(parent)} (${subcommands.map(code).join(", ")})`;
  };
  return [...new Set(words.map(([parent]) => parent))].map(describe).join(", ");
}

export function renderReference(declared: readonly DeclaredCommand[]): string {
  const families = Object.entries(HEADINGS).map(([group, heading]) => {
    const names = declared.filter((each) => each.group === group).map(({ command }) => command.name);
    return `**${heading}:** ${listOf(names)}`;
  });
  const leftOut = LEFT_OUT.map(({ names, reason }) => [names.map(code).join(", "), reason]);
  const blocks = [
    INTRODUCTION,
    ...families,
    "## Differences",
    DIFFERENCES.map(([where, behaviour]) => `- **${where}.** ${behaviour}`).join("\n"),
    "## What is logged",
    LOGGING,
    table(["Command", "Logged as", "Needs"], LOGGED_FORMS),
    "## Left out",
    table(["Commands", "Why, or what to use"], leftOut),
    "The commands of modules and vector sets are left out too, as are the administrative commands of Redis 8 and Valkey 9 that are\n" +
      "not listed above. A log that holds one stops a replay with its name and offset. To replay such a log, first have Redis rewrite it.",
  ];
  return `${blocks.join("\n\n")}\n`;
}
