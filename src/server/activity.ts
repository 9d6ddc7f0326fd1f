/** What clients have been doing: the counters behind INFO, the slow log, and the feed of MONITOR. */
import { type ByteString, quoteBytes, toBuffer } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import type { Args, Command, DeclaredCommand } from "../engine/command-table.js";
import { type Reply, StatusReply } from "../resp/reply.js";
import type { Store } from "../store/store.js";
import type { Connection } from "./connection.js";

export interface CommandTotals {
  calls: number;
  rejectedCalls: number;
  failedCalls: number;
  durationMs: number;
}

const zeroCounters = () => ({
  connections: 0,
  rejectedConnections: 0,
  inputLimitDrops: 0,
  outputLimitDrops: 0,
  fullSyncs: 0,
  partialSyncs: 0,
  refusedPartialSyncs: 0,
  failedMasterCommands: 0,
});

/** A script can make up any number of them. */
const MAX_ERROR_CODES = 128;
const MAX_SLOW_LOG_ARGS = 32;
const MAX_SLOW_LOG_ARG_BYTES = 128;
const MAX_MONITORED_ARG_BYTES = 64 * 1024;
/** Escapes can make a line four times as long as its request. */
const MAX_MONITORED_LINE_BYTES = 1024 * 1024;

/** The arguments as others may see them. */
function withoutPasswords({ command }: DeclaredCommand, args: Args): Args {
  const isSecret = (at: number): boolean => {
    if (command.name === "CONFIG SET") return at % 2 === 1 && /pass|auth|user|replicaof/i.test(args[at - 1]);
    return (command.name === "AUTH" && at > 0) || (command.name === "HELLO" && at > 1);
  };
  return args.map((arg, at) => (isSecret(at) ? "(redacted)" : arg));
}

function abridged(args: Args): ByteString[] {
  const kept = args.slice(0, args.length > MAX_SLOW_LOG_ARGS ? MAX_SLOW_LOG_ARGS - 1 : args.length).map((arg) => {
    const extraBytes = arg.length - MAX_SLOW_LOG_ARG_BYTES;
    if (extraBytes <= 0) return arg;
    // Copied, because a slice of a string keeps all of it alive.
    return `${toBuffer(arg.slice(0, MAX_SLOW_LOG_ARG_BYTES)).toString("latin1")}... (${extraBytes} more bytes)`;
  });
  return kept.length < args.length ? [...kept, `... (${args.length - kept.length} more arguments)`] : kept;
}

export class Activity {
  counters = zeroCounters();
  readonly byCommand = new Map<DeclaredCommand, CommandTotals>();
  readonly errorsByCode = new Map<string, number>();
  /** Entries in the form of SLOWLOG GET, oldest first. */
  readonly slowLog: Reply[] = [];
  readonly monitors = new Set<Connection>();
  private nextSlowLogId = 0;

  constructor(private readonly store: Store) {}

  resetCounters(): void {
    this.counters = zeroCounters();
    this.byCommand.clear();
    this.errorsByCode.clear();
  }

  countError({ code }: CommandError): void {
    const count = this.errorsByCode.get(code) ?? 0;
    if (count > 0 || (this.errorsByCode.size < MAX_ERROR_CODES && /^\w{1,64}$/.test(code)))
      this.errorsByCode.set(code, count + 1);
  }

  totalsOf(declared: DeclaredCommand): CommandTotals {
    let totals = this.byCommand.get(declared);
    if (totals === undefined) {
      totals = { calls: 0, rejectedCalls: 0, failedCalls: 0, durationMs: 0 };
      this.byCommand.set(declared, totals);
    }
    return totals;
  }

  record(connection: Connection, declared: DeclaredCommand, args: Args, reply: Reply, durationMs: number): void {
    const totals = this.totalsOf(declared);
    totals.calls++;
    totals.durationMs += durationMs;
    if (reply instanceof CommandError) totals.failedCalls++;
    const { slowlogLogSlowerThan } = this.store.config.settings;
    if (durationMs * 1000 >= slowlogLogSlowerThan && slowlogLogSlowerThan >= 0) {
      this.logAsSlow(connection, withoutPasswords(declared, args), durationMs);
    }
    if (this.monitors.size > 0 && !declared.command.flags.includes("admin")) {
      this.showToMonitors(connection, withoutPasswords(declared, args));
    }
  }

  private logAsSlow({ peer, name }: Connection, args: Args, durationMs: number): void {
    const { slowLog, store } = this;
    const atSeconds = Math.floor(store.engine.nowMs / 1000);
    slowLog.push([this.nextSlowLogId++, atSeconds, Math.round(durationMs * 1000), abridged(args), peer.address, name]);
    slowLog.splice(0, slowLog.length - store.config.settings.slowlogMaxLen);
  }

  private showToMonitors({ session, peer }: Connection, args: Args): void {
    let words = "";
    let count = 0;
    while (count < args.length && words.length < MAX_MONITORED_LINE_BYTES) {
      words += ` ${quoteBytes(args[count++], MAX_MONITORED_ARG_BYTES)}`;
    }
    if (count < args.length) words += ` ... (${args.length - count} more arguments)`;
    const line = new StatusReply(`${(session.nowMs / 1000).toFixed(6)} [${session.db.index} ${peer.address}]${words}`);
    for (const monitor of this.monitors) monitor.send(line);
  }
}

/** As Redis reports a command: "get", "client|list". */
export const fullNameOf = (command: Command): string => command.name.toLowerCase().replace(" ", "|");
