import { Store } from "../../src/cache/store.js";
import type { Command, CommandFlag, CommandGroup, DeclaredCommand } from "../../src/engine/command-table.js";
import { declareServerCommands } from "../../src/server/index.js";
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
\`HEXPIRE\` family. The last section lists what is [left out](#left-out).

| Mark | Meaning |
| --- | --- |
| W | Writes. A replica refuses it. |
| M | May need memory, so it evicts first or fails with \`OOM\`. |
| B | Can wait, on a server connection. Through \`call\` or inside \`MULTI\` it answers at once, as if it had timed out. |`;

const DIFFERENCES = `## Differences

| Where | What ebbdb does |
| --- | --- |
| \`INCRBYFLOAT\`, \`HINCRBYFLOAT\` | Computes with the 80-bit floats of Redis on x86-64, on every platform. |
| \`STOREDIST\` | A stored distance can differ from Redis's in its last digits, also when a Redis log is replayed, because sines differ between platforms. ebbdb's own log holds the result. |
| Geo searches with \`COUNT\` | Members at exactly the same distance may come in another order. |
| \`XADD\` and \`XTRIM\` with \`~\` | Cuts between nodes of 100 entries or 8 KiB, so with large entries, or after a load, it may keep another number than Redis would. |
| \`XINFO STREAM\` | \`radix-tree-keys\` and \`radix-tree-nodes\` describe those nodes. |
| Consumer groups | The log also keeps idle consumers, \`entries-read\` and repeated deliveries, which Redis's own log loses. |
| \`PFCOUNT\` | Does not store its cached count on a replica, or while the log cannot be written. |
| \`FUNCTION LOAD\` | Checks the first line and the literal function names, and does not compile. Redis refuses to start on a file with a library that does not compile, so load only code that Redis has accepted. |
| \`DEBUG\` | Has only the subcommands listed above. |
| An empty result stored over an expired key | Fires \`expired\`, where Redis fires \`del\`. |
| A score of \`-0\` | May read back as \`0\` or \`-0\`, as in Redis, though not always in the same cases. |

[Differences from Redis](differences-from-redis.md) covers everything besides single commands.`;

/** The table as a listening server has it. */
export async function allCommands(): Promise<DeclaredCommand[]> {
  const store = await Store.open();
  declareServerCommands(store.engine.commands);
  await store.close();
  return store.engine.commands.all();
}

const table = (headings: readonly string[], rows: readonly string[][]): string =>
  [headings, headings.map(() => "---"), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replace(/[|<]/g, "\\$&")).join(" | ")} |`)
    .join("\n");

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
  return `${[INTRODUCTION, ...sections, DIFFERENCES, "## Left out", leftOut, afterwards].join("\n\n")}\n`;
}
