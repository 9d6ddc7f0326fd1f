/** docs/compatibility.md, from what the trials in test/compatibility found. */
import { markdownTable } from "../markdown-table.js";
import { FEATURES, type JudgingServer, SERVERS } from "./features.js";

/** Each column's heading, and what is tried for it. */
export const TRIALS = {
  "Its dump": "`open()` on a directory with the server's `dump.rdb`",
  "Its log": "`open()` on the server's AOF: a base that it rewrote, as an RDB and as commands, and later writes",
  "As master":
    "ebbdb follows the server, through a full sync and the writes after it, beside a replica of its own kind",
  "As replica": "The server follows ebbdb, through a full sync and the writes after it",
  "Our directory": "The server starts with `--appendonly yes` on a directory with a base and later writes",
  "`push`": "`ebbdb push` sends that directory to the server",
} as const;

export type Trial = keyof typeof TRIALS;
export type Outcomes = Readonly<Record<Trial, string>>;

export function compatibilityPage(outcomesOf: (server: JudgingServer) => Outcomes): string {
  const trials = Object.keys(TRIALS) as Trial[];
  const results = SERVERS.map((server) => [server.title, ...trials.map((trial) => outcomesOf(server)[trial])]);
  const features = FEATURES.map(({ title, servers }) => [
    title,
    ...SERVERS.map(({ name }) => (servers.includes(name) ? "yes" : "")),
  ]);
  return `# Compatibility with Redis and Valkey

<!-- Written by \`npx tsx scripts/compatibility/main.ts\`, which runs the servers. Edit scripts/compatibility. -->

Each cell is a trial against the real server. "yes" means that both sides then give the same keys, values, deadlines,
consumer groups and function libraries.

${markdownTable([["Server", ...trials], ...results])}

${trials.map((trial) => `- **${trial}:** ${TRIALS[trial]}.`).join("\n")}

"After \`convert\`" means that the server does not start on the directory with all its data, and does on the dump that
\`ebbdb convert DIR dump.rdb --rdb-version N\` writes. Redis 6.2 knows nothing of \`appendonlydir/\`, and its version 9 has no
place for a stream's counts of entries, so it also takes \`--allow-loss\`. Valkey refuses Redis's version 12, which a base has
once a hash field has a deadline, and takes 80.

## What is tried

A trial uses all that its server has of these. Data that a server lacks cannot go to it: [RDB versions](readers.md#rdb-versions)
says what needs which, and [replication](replication.md#older-and-other-servers) what a replica then meets.

${markdownTable([["Data", ...SERVERS.map(({ title }) => title)], ...features])}
`;
}
