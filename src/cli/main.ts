#!/usr/bin/env node
/** The `ebbdb` command. Only the subcommand that runs is loaded, so that `ebbdb check` does not wait for the server. */
import { Command, CommanderError } from "commander";
import { EBBDB_VERSION } from "../base/version.js";
import { EXIT_OK, EXIT_USAGE, reportFailure } from "./io/failure.js";
import { printError } from "./io/terminal.js";

interface Subcommand {
  readonly summary: string;
  /** `define` adds the arguments, options, examples and action. An action throws, or sets `process.exitCode`. */
  readonly load: () => Promise<{ define(command: Command): void }>;
}

const SUBCOMMANDS: Readonly<Record<string, Subcommand>> = {
  inspect: { summary: "Show what a dump or a log holds", load: () => import("./inspect.js") },
  dump: { summary: "Print the keys as JSON lines, CSV or commands", load: () => import("./dump.js") },
  log: { summary: "List an AOF's commands, or one key's history", load: () => import("./log.js") },
  check: { summary: "Verify that Redis would load it", load: () => import("./check.js") },
  repair: { summary: "Salvage a damaged file into a new one", load: () => import("./repair.js") },
  replay: { summary: "Replay a log, to a moment or without a mistake", load: () => import("./replay.js") },
  convert: { summary: "Convert among RDB, AOF and JSON lines", load: () => import("./convert.js") },
  merge: { summary: "Join shards or backups into one file", load: () => import("./merge.js") },
  diff: { summary: "Compare two files, key by key or by prefix", load: () => import("./diff.js") },
  report: { summary: "Write an HTML page on memory and expiry", load: () => import("./report.js") },
  call: { summary: "Run one command on a data directory", load: () => import("./call.js") },
  serve: { summary: "Run a cache as a server that speaks Redis's protocol", load: () => import("./serve.js") },
  push: { summary: "Copy the keys to a Redis or Valkey server or Cluster", load: () => import("./push.js") },
  simulate: { summary: "Compare eviction policies on a trace of keys", load: () => import("./simulate.js") },
};

const OVERVIEW = `
PATH is an RDB file, an AOF file, a manifest, an AOF folder, a data directory or
JSON lines, also as .gz or .lz4, or a live server's redis:// URL; - is standard input.
TIME is ISO 8601, Unix seconds or milliseconds, or a duration before now, such as 2h.
Exit codes: 0 fine, 1 damage or differences found, 2 bad usage or unreadable input.

Examples:
  ebbdb inspect /var/lib/redis      what is in it?
  ebbdb check /var/lib/redis        would Redis load it?
  ebbdb convert ./data copy.rdb     back it up, as cache.backup() does in a program
  ebbdb replay --help               a subcommand's options and examples`;

/** Commander quotes a wrong argument back, and a URL may hold a password. */
const oneLine = (complaint: string): string =>
  complaint
    .replace(/^error: /, "")
    .replace(/:\/\/.*'/s, "://...'")
    .replace(/\s*\n\s*/g, " ");

async function run(args: readonly string[]): Promise<void> {
  const program = new Command("ebbdb")
    .description("Read, check, repair and convert Redis's RDB and AOF files, with no server.")
    .version(EBBDB_VERSION)
    .enablePositionalOptions()
    .addHelpText("after", OVERVIEW)
    .configureOutput({ outputError: (text) => printError(oneLine(text)) })
    .exitOverride();
  const chosen = args[0] === "help" ? args[1] : args[0];
  for (const [name, { summary, load }] of Object.entries(SUBCOMMANDS)) {
    const command = program.command(name).summary(summary).description(summary);
    if (name === chosen) (await load()).define(command);
  }
  // The process list shows the arguments to every user of the machine.
  if (chosen === "serve" || args.some((arg) => /:\/\/.*[@?]/s.test(arg))) process.title = `ebbdb ${chosen}`;
  await program.parseAsync(args, { from: "user" });
}

// Nobody is left to tell when standard error is closed.
process.stderr.on("error", () => {});

run(process.argv.slice(2)).catch((error: unknown) => {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? EXIT_OK : EXIT_USAGE;
  else reportFailure(error);
});
