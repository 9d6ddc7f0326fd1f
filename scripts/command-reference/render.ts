import type { Command, CommandFlag, CommandGroup, DeclaredCommand } from "../../src/engine/command-table.js";
import { declareServerCommands } from "../../src/server/attach.js";
import { Store } from "../../src/store/store.js";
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
connection need the server. A data command that Redis 7.0 has gives the replies, error texts and keyspace events of 7.0.15,
and also takes the options of Redis 8.8 and Valkey 9.1. The newer commands follow Redis 8.8, or Valkey where only it has them.
Tests compare all this with the real servers. See the [differences](#differences), and what is [left out](#left-out).`;

const LOGGING = `A write is logged, and sent to replicas, as the oldest command that has the same effect. So using a newer command seldom
stops an older server from following.`;

const LOGGED_FORMS = [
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

const LIBRARIES = `ebbdb keeps function libraries and never calls their functions. Redis refuses to start on a file with one library that it
cannot load, so \`FUNCTION LOAD\` and \`FUNCTION RESTORE\` take from a client only what Redis is sure to accept. The text must be
valid Lua 5.1, and its top level is tried out, with its conditions, loops and helpers, for up to 300,000 steps. As in Redis,
the only global there is \`redis\`. The check knows \`redis.register_function\`, \`redis.log\`, and the string methods \`format\`
(\`%s\` and \`%d\`), \`len\`, \`lower\`, \`rep\`, \`sub\` and \`upper\`. What it cannot follow, such as a pattern or a test of the server's
version, is refused with its line. Redis is the judge: Valkey 9.1 crashes on a library that calls \`redis.log\` while it loads.

Libraries from Redis's files or from a master are kept unchecked. Others can be added beside one that is beyond checking,
unless it also computes its functions' names, which might then clash.`;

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
    "Modules' commands are left out too, as are the administrative commands of Redis 8 and Valkey 9 that are not listed above.\n" +
    "A command, an option or a form that ebbdb does not understand stops a replay with its name and offset, unless\n" +
    "`skipUnknownCommands` is set. So does an `EVAL` or a vector-set command. To replay such a log, first have Redis rewrite it.";
  const blocks = [
    INTRODUCTION,
    table(["Mark", "Meaning"], MARK_MEANINGS),
    ...sections,
    "## What is logged",
    LOGGING,
    table(["Command", "Logged as", "Needs"], LOGGED_FORMS),
    "## Function libraries",
    LIBRARIES,
    "## Differences",
    table(["Where", "What ebbdb does"], DIFFERENCES),
    "[Differences from Redis](differences-from-redis.md) covers everything besides single commands.",
    "## Left out",
    leftOut,
    afterwards,
  ];
  return `${blocks.join("\n\n")}\n`;
}
