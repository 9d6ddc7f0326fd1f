/** `ebbdb call`: one command on a directory, whether or not an application is running there. */

import { inspect, isDeepStrictEqual } from "node:util";
import type { Command } from "commander";
import { knownCommands, LoggedCommand } from "../aof/history/deadline-tracker.js";
import { type ByteString, toByteString, toText } from "../base/bytes.js";
import { CommandError, codeOf, EbbdbError, UsageError } from "../base/errors.js";
import { Cache } from "../cache/cache.js";
import { locate, planFor } from "../directory/plan/locate.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import { redisRunningIn } from "../disk/running-redis.js";
import { type Args, keyword } from "../engine/command-table.js";
import { namespaceOfKey } from "../namespaces/layout.js";
import { networkAtFirstUse } from "../server/open.js";
import { openShared, type SharedCache } from "../sharing/open-shared.js";
import { readCard } from "../sharing/rendezvous.js";
import { Store } from "../store/store.js";
import { jsonBytes } from "./formats/json-lines-writer.js";
import { EXIT_FOUND } from "./io/failure.js";
import { print, printError } from "./io/terminal.js";
import { parseKey } from "./key-filter.js";
import { examples, jsonOption, repeatable, wholeNumber } from "./options.js";
import { safeJson, showBytes, utf8TextOf } from "./text/safe-text.js";

interface CallOptions {
  readonly db?: number;
  readonly invalidateTag?: readonly string[];
  readonly raw?: boolean;
  readonly json?: boolean;
}

/** The value of a namespace's entry, in the place of its bytes. */
class Decoded {
  constructor(readonly value: unknown) {}
}

const NOTES = `
It goes through the owner where processes share the directory, and otherwise opens it.
Exit code 1 means that the reply is an error. After --, nothing is taken for an option.`;

export function define(command: Command): void {
  command
    .argument("<DIR>", "a data directory")
    .argument("[COMMAND...]", "a Redis command and its arguments")
    .option("--db <N>", "the database (default: 0)", wholeNumber(0))
    .option("--invalidate-tag <TAG>", "end every entry that has this tag (repeatable)", repeatable(String))
    .option("--raw", "show a namespace's entry as it is stored, and not as its value")
    .addOption(jsonOption())
    .allowUnknownOption() // For a number such as -1.
    .addHelpText("after", NOTES)
    .addHelpText(
      "after",
      examples(
        ["the entry 42 of the namespace users", "call ./data GET ebb:users:42"],
        ["log someone out", "call ./data DEL sess:8f2c"],
        ["drop what was cached for one team", "call ./data --invalidate-tag team:7"],
      ),
    )
    .action(call);
}

async function call(dir: string, words: readonly string[], options: CallOptions): Promise<void> {
  const { invalidateTag: tags, db } = options;
  if ((words.length === 0) === (tags === undefined)) throw new UsageError("give either a command or --invalidate-tag.");
  // Only a word with an escape in it loses its quotes, so that a JSON string stays one.
  const args = words.map((word) => (word.includes("\\x") ? parseKey(word) : toByteString(word)));
  const cache = await openDirectory(dir, tags === undefined && onlyReads(args));
  let lines: string[];
  try {
    if (db !== undefined) await cache.call("SELECT", db);
    if (tags !== undefined) await cache.invalidateTags(tags);
    const reply = tags === undefined ? await run(cache, args, options) : "OK";
    lines = options.json ? [safeJson(reply, asJson)] : linesOf(reply);
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    printError(error.message);
    process.exitCode = EXIT_FOUND;
    return;
  } finally {
    await cache.close();
  }
  print(...lines); // Only now is a write sure to be on the disk.
}

const onlyReads = (args: Args): boolean =>
  new LoggedCommand(knownCommands(), 0, args).declared?.isReadOnly ?? ["INFO", "PING"].includes(keyword(args[0]));

async function openDirectory(dir: string, isToRead: boolean): Promise<Cache | SharedCache> {
  const location = dir.includes("://") ? undefined : await locate(nodeFileSystem, dir);
  if (location === undefined || location.isLogOnly) {
    throw new UsageError(
      `${dir} is not a data directory. For a file there is \`ebbdb dump\`, and for a server redis-cli.`,
    );
  }
  const serverPid = isToRead ? undefined : redisRunningIn(dir);
  if (serverPid !== undefined) {
    throw new UsageError(
      `a server is running in ${dir}, as process ${serverPid}, and would not see the write. Use redis-cli.`,
    );
  }
  const { truth, log } = await planFor(nodeFileSystem, location);
  const isShared = readCard(dir) !== undefined;
  const onWarning = ({ message }: Error): void => printError(message);
  // The directory keeps the kinds of file that it has, so that its server finds the write in whichever it starts from.
  const access = isToRead && !isShared ? { readOnly: true } : { appendonly: log !== undefined || truth === "empty" };
  const options = { dir, ...location.layout.names, onWarning, ...access };
  try {
    const store = await Store.open(options, { keepsRedisDefaults: true });
    return new Cache(store, networkAtFirstUse(store));
  } catch (error) {
    if (codeOf(error) !== "LOCKED") throw error;
    // Any other option would apply to the application's store.
    if (isShared) return openShared({ dir, onWarning });
    const problem = `${dir} is in use by a process that does not share it, so only reads work`;
    throw new EbbdbError("LOCKED", `${problem}. Stop it, or have it use openShared().`, { cause: error });
  }
}

async function run(cache: Cache | SharedCache, args: Args, { raw }: CallOptions): Promise<unknown> {
  const [name, ...rest] = args;
  const reply = await cache.callBuffer(toText(name), ...rest.map((arg) => Buffer.from(arg, "latin1")));
  if (raw) return reply;
  if (keyword(name) === "GET") return entryValueOf(cache, rest[0], reply);
  if (keyword(name) !== "MGET" || !Array.isArray(reply)) return reply;
  return Promise.all(reply.map((stored, at) => entryValueOf(cache, rest[at], stored)));
}

/** Read through the namespace, so that an entry whose tag was invalidated is a miss here too. */
async function entryValueOf(cache: Cache | SharedCache, key: ByteString, stored: unknown): Promise<unknown> {
  const namespace = namespaceOfKey(key);
  if (namespace === undefined || stored === null) return stored;
  const errors: unknown[] = [];
  const entries = cache.namespace(namespace.name, { onError: (error) => errors.push(error) });
  const value = await entries.get(toText(key.slice(namespace.prefix.length)));
  if (errors.length > 0) return stored; // The application has a codec of its own.
  return value === undefined ? null : new Decoded(value);
}

function linesOf(reply: unknown): string[] {
  if (reply === null) return ["(nil)"];
  if (Array.isArray(reply)) return reply.length === 0 ? ["(empty)"] : reply.flatMap(linesOf);
  if (reply instanceof Error) return [`(error) ${reply.message}`];
  if (reply instanceof Decoded) {
    const { value } = reply;
    const json = safeJson(value, asJson);
    if (isDeepStrictEqual(JSON.parse(json), value)) return [json];
    return inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null }).split("\n");
  }
  if (!Buffer.isBuffer(reply)) return [String(reply)];
  const bytes = toByteString(reply);
  const text = utf8TextOf(bytes);
  // INFO is the one reply that is meant to be read as lines.
  if (text?.startsWith("# ") && text.endsWith("\r\n")) return text.trimEnd().split("\r\n");
  return [text === undefined || /\p{Cc}/u.test(text) ? showBytes(bytes) : text];
}

/** A replacer for JSON.stringify. It looks at the holder, since a Buffer has turned itself into an object by then. */
function asJson(this: Record<string, unknown>, name: string, value: unknown): unknown {
  const given = this[name];
  if (given instanceof Decoded) return asJson.call({ given: given.value }, "given", given.value);
  if (given instanceof Uint8Array) return jsonBytes(toByteString(given));
  if (given instanceof Date) return given.toJSON();
  if (given instanceof Error) return { error: given.message };
  if (given instanceof Map || given instanceof Set) return [...given];
  return typeof value === "bigint" ? String(value) : value;
}
