/**
 * Each file in generators/ exports `generators`: an object from a command's name in the table to one of these.
 *
 *   GET: (draw) => [draw.key("string")]      The arguments after the name. Nested arrays are flattened.
 *   SMEMBERS: { args, normalize: sorted }    `normalize(reply, command)` is applied to both replies, unless they are errors.
 *   TTL: { args, agree(ours, theirs) }       Decides in place of equality, unless a reply is an error.
 *   SPOP: { args, async run({ ours, redis, command }) }
 *                                            Does the step itself, for random or cursor replies. `ours` and `redis` are
 *                                            `call` functions. It asserts with `expect`, leaves both sides equal, and
 *                                            returns our reply. With `runsWhen(command)`, only for some commands.
 *   EXEC: { args, around: (draw, command) => [commands] }    Sends these commands in place of the one.
 *   VADD: { excused: "why no server can judge it, and what does" }
 *
 * Optional: `weight` (default 1) says how often it is drawn; `alwaysFails` that no call can succeed; `exactArgs` that
 * the harness must not now and then drop, add or spoil an argument.
 * A generator runs against each server that has its command.
 * Blocking commands are sent inside MULTI, where they never wait. Keyspace events are compared too, except with `run`.
 */
import { readdirSync } from "node:fs";
import { inPairs } from "../../src/resp/reply.js";

function spoil(draw, args) {
  const at = draw.between(0, args.length - 1);
  return draw.pick(args.slice(0, -1), [...args, "junk"], args.toSpliced(at, 1, draw.pick("", "junk")));
}

export function commandFrom(draw, generator, spoiltShare = 0) {
  const args = generator.args(draw).flat(Number.POSITIVE_INFINITY).map(String);
  return [...generator.name.split(" "), ...(draw.chance(spoiltShare) ? spoil(draw, args) : args)];
}

/** The commands to send for one that was drawn. */
export const stepFor = (draw, generator, command, { flags }) =>
  generator.around?.(draw, command) ?? (flags.includes("blocking") ? [["MULTI"], command, ["EXEC"]] : [command]);

export const sorted = (reply) => (Array.isArray(reply) ? reply.toSorted() : reply);

export const sortedPairs = (reply) => inPairs(reply).sort(([a], [b]) => (a < b ? -1 : 1));

/** Follows a cursor to its end. `commandAt(cursor)` gives the command. Returns all the items, or the error. */
export async function scanToEnd(call, commandAt) {
  const items = [];
  let cursor = "0";
  do {
    const reply = await call(...commandAt(cursor));
    if (reply.error) return reply;
    cursor = reply[0];
    items.push(...reply[1]);
  } while (cursor !== "0");
  return items;
}

/** From each file's name to its generators, all in the long form. */
export async function loadGenerators() {
  const families = {};
  for (const file of readdirSync(new URL("generators", import.meta.url)).sort()) {
    const family = file.replace(/\.ts$/, "");
    const { generators } = await import(`./generators/${family}.ts`);
    families[family] = Object.entries(generators).map(([name, generator]) => ({
      name,
      weight: 1,
      ...(typeof generator === "function" ? { args: generator } : generator),
    }));
  }
  return families;
}

/** What a server says of each of its commands, by our name for it. Redis 6.2 lists no subcommands. */
export async function commandsOf(redis) {
  const rows = (await redis.call("COMMAND")).flatMap((row) => (row[9]?.length > 0 ? row[9] : [row]));
  return new Map(rows.map(([name, arity, flags]) => [name.toUpperCase().replace("|", " "), { arity, flags }]));
}

export const isKnownTo = (commands, name) => commands.has(name) || commands.has(name.split(" ")[0]);

/** For a HELP subcommand, whose words are our own. */
export const helpGenerator = { weight: 0.1, args: () => [], normalize: (lines) => lines.length > 1 };
