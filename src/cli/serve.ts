/** `ebbdb serve`: a cache of its own process, behind Redis's protocol. */
import type { Command } from "commander";
import { messageOf } from "../base/errors.js";
import { parseFlags } from "../config/flags.js";
import { attachNetwork } from "../server/attach.js";
import type { Server } from "../store/network.js";
import { Store } from "../store/store.js";
import { printError } from "./io/terminal.js";
import { examples } from "./options.js";
import { terminalText } from "./text/safe-text.js";
import { counted } from "./text/units.js";

const STOP_SIGNALS = ["SIGTERM", "SIGINT"] as const;

const FLAGS_HELP = `
Any setting of redis.conf is also a flag, which overrides the file:
  --port N            the TCP port, or 0 for none (default: 6379)
  --bind ADDR...      the addresses; any but loopback needs --requirepass (default: 127.0.0.1)
  --dir DIR           the data directory (default: none, and nothing is kept)
  --replicaof HOST N  follow a master`;

/** Not `print`, which waits for a full pipe and throws at a closed one: neither may stop a server. */
function log(message: string): void {
  process.stdout.write(`${new Date().toISOString()} ${terminalText(message)}\n`);
}

function logStart({ config, engine, persistence }: Store, ignoredFlags: readonly string[]): void {
  const ignored = new Set([...config.ignoredDirectives, ...ignoredFlags]);
  if (ignored.size > 0) printError(`these settings do not apply to ebbdb: ${[...ignored].join(", ")}`);
  if (persistence === undefined) log("No --dir was given, so the data lives in memory only");
  else log(`Loaded ${counted(engine.keyCount, "key")} from ${config.settings.dir} (${persistence.recovery.source})`);
}

function logEvents({ events }: Store): void {
  events.on("clientDropped", ({ address, reason }) => log(`Dropped the client ${address}: ${reason}`));
  events.on("diskError", ({ error }) => log(`Disk error: ${messageOf(error)}`));
  events.on("diskRecovered", () => log("The disk takes writes again"));
  events.on("serverError", ({ error }) => log(`Error: ${messageOf(error)}`));
  events.on("masterCommandFailed", ({ command, error }) => log(`Skipped the master's ${command}: ${error.message}`));
  events.on("masterLink", (link) => {
    if (link.status === "up") log(`In step with the master, after a ${link.sync} sync`);
    else log(`${link.error.message} (next attempt in ${link.retryInMs} ms)`);
  });
}

function placesOf({ port, tlsPort, unixsocket }: Server, bind: readonly string[]): string {
  const ports = [port && `port ${port}`, tlsPort && `TLS port ${tlsPort}`].filter(Boolean).join(" and ");
  return [ports && `${ports} of ${bind.join(" ")}`, unixsocket].filter(Boolean).join(", and ");
}

/** Resolves with what asked for the stop. A second signal finds no handler, and ends the process at once. */
function stopRequested({ events }: Store): Promise<string> {
  return new Promise((resolve) => {
    const stop = (cause: string): void => {
      for (const signal of STOP_SIGNALS) process.off(signal, stop);
      resolve(cause);
    };
    for (const signal of STOP_SIGNALS) process.on(signal, stop);
    events.on("shutdown", ({ address }) => stop(`SHUTDOWN from ${address}`));
  });
}

async function serve(args: readonly string[]): Promise<void> {
  const { options, ignoredDirectives } = parseFlags(args);
  process.stdout.on("error", () => {});
  const store = await Store.open(
    { ...options, onWarning: ({ message }) => printError(message) },
    { keepsRedisDefaults: true },
  );
  const { settings } = store.config;
  const stopped = stopRequested(store);
  try {
    const network = attachNetwork(store);
    logStart(store, ignoredDirectives);
    logEvents(store);
    const server = await network.listen();
    // Like Redis, it serves what it has while the link comes up. The event logs each failure.
    if (settings.replicaOf !== undefined) network.replicaOf(settings.replicaOf).catch(() => {});
    log(`Ready to accept connections on ${placesOf(server, settings.bind)}`);
  } catch (error) {
    await store.close({ save: false });
    throw error;
  }
  log(`Shutting down on ${await stopped}`);
  await store.close();
  log("Closed");
}

export function define(command: Command): void {
  command
    .usage("[redis.conf] [--setting value]...")
    .argument("[settings...]", "a redis.conf, then flags")
    .allowUnknownOption()
    .addHelpText("after", FLAGS_HELP)
    .addHelpText(
      "after",
      examples(
        ["a durable cache of at most 256 MB", "serve --dir ./data --maxmemory 256mb --maxmemory-policy allkeys-lru"],
        ["Redis's own settings, on another port", "serve /etc/redis/redis.conf --port 6380"],
      ),
    )
    .action(serve);
}
