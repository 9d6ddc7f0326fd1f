/** COMMAND: the command table, in the shapes that clients expect. */
import { CommandError } from "../../base/errors.js";
import { inErrorText, refusal, syntaxError } from "../../commands/arguments.js";
import {
  type Args,
  type Command,
  type CommandTable,
  type DeclaredCommand,
  type KeyRange,
  keyPositionsOf,
  keyword,
  UnknownCommandError,
  wrongArity,
} from "../../engine/command-table.js";
import { matchesGlob } from "../../resp/glob.js";
import { mapReply, type Reply, StatusReply, setReply } from "../../resp/reply.js";
import { fullNameOf } from "../activity.js";

/** A command, or a name such as CLIENT that only groups subcommands. */
interface Node {
  readonly name: string;
  /** For a group, its first subcommand. */
  readonly declared: DeclaredCommand;
  readonly subcommands: Node[];
}

/** Our other flags would mean nothing to a client. */
const FLAGS_OF_REDIS = [
  "write",
  "readonly",
  "denyoom",
  "blocking",
  "admin",
  "pubsub",
  "noscript",
  "no_multi",
  "no_auth",
];
const NO_KEYS: KeyRange = { first: 0, last: 0, step: 0 };
const HELP_LINES = [
  "COMMAND <subcommand> [<arg> [value] [opt] ...]. Subcommands are:",
  ...Object.entries({
    COUNT: "Counts the commands.",
    DOCS: "The summary and group of all commands, or of the named ones.",
    GETKEYS: "The keys in a command.",
    INFO: "The arity, flags and keys of all commands, or of the named ones.",
    LIST: "The names of the commands, with FILTERBY.",
    HELP: "Lists the subcommands.",
  }).flatMap(([name, summary]) => [name, `    ${summary}`]),
];

function nodesByName(table: CommandTable): Map<string, Node> {
  const nodes = new Map<string, Node>();
  for (const declared of table.all()) {
    const name = fullNameOf(declared.command);
    const node = { name, declared, subcommands: [] };
    nodes.set(name, node);
    const [parentName] = name.split("|");
    if (parentName === name) continue;
    const parent: Node = nodes.get(parentName) ?? { name: parentName, declared, subcommands: [] };
    parent.subcommands.push(node);
    nodes.set(parentName, parent);
  }
  return nodes;
}

function categoriesOf({ command: { flags }, group }: DeclaredCommand): string[] {
  const byFlag = { write: "write", readonly: "read", admin: "admin", blocking: "blocking" };
  const byGroup: Record<string, string[]> = { generic: ["keyspace"], transactions: ["transaction"], server: [] };
  const ofFlags = Object.entries(byFlag).filter(([flag]) => (flags as readonly string[]).includes(flag));
  return [...ofFlags.map(([, category]) => category), ...(byGroup[group] ?? [group.replace("-", "")])];
}

const statusSet = (words: readonly string[]): Reply => setReply(words.map((word) => new StatusReply(word)));

function infoOf({ name, declared, subcommands }: Node): Reply {
  const none = setReply([]);
  if (subcommands.length > 0) return [name, -2, none, 0, 0, 0, none, none, none, subcommands.map(infoOf)];
  const { arity, keys = NO_KEYS } = declared.command;
  const flags: string[] = declared.command.flags.filter((flag) => FLAGS_OF_REDIS.includes(flag));
  if (typeof keys === "function") flags.push("movablekeys");
  const { first, last, step } = typeof keys === "function" ? NO_KEYS : keys;
  const categories = statusSet(categoriesOf(declared).map((category) => `@${category}`));
  return [name, arity, statusSet(flags), first, last, step, categories, none, none, none];
}

function docsOf({ name, declared, subcommands }: Node): Reply[] {
  const summary = subcommands.length > 0 ? "A group of subcommands." : declared.command.summary;
  const nested = subcommands.length > 0 ? ["subcommands", mapReply(subcommands.flatMap(docsOf))] : [];
  return [name, mapReply(["summary", summary, "group", declared.group, ...nested])];
}

function listNames(nodes: readonly Node[], filter: Args): Reply {
  if (filter.length === 0) return nodes.map(({ name }) => name);
  const [kind, value] = [keyword(filter[1] ?? ""), (filter[2] ?? "").toLowerCase()];
  if (filter.length !== 3 || keyword(filter[0]) !== "FILTERBY" || !["MODULE", "ACLCAT", "PATTERN"].includes(kind)) {
    throw syntaxError();
  }
  const matches = ({ name, declared, subcommands }: Node): boolean =>
    kind === "PATTERN"
      ? matchesGlob(value, name)
      : kind === "ACLCAT" && subcommands.length === 0 && categoriesOf(declared).includes(value);
  return nodes.filter(matches).map(({ name }) => name);
}

function keysOf(table: CommandTable, args: Args): Reply {
  if (args.length === 0) throw wrongArity("COMMAND GETKEYS");
  let command: Command;
  try {
    command = table.resolve(args).command;
  } catch (error) {
    if (error instanceof UnknownCommandError) throw refusal("Invalid command specified");
    throw error instanceof CommandError ? refusal("Invalid number of arguments specified for command") : error;
  }
  if (command.keys === undefined) throw refusal("The command has no key arguments");
  const keys = keyPositionsOf(command, args).map((at) => args[at]);
  if (keys.length === 0 || keys.includes(undefined as never)) throw refusal("Invalid arguments specified for command");
  return keys;
}

export const commandInfoCommand: Command = {
  name: "COMMAND",
  arity: -1,
  flags: [],
  summary: "Describes the commands, with COUNT, DOCS, GETKEYS, INFO and LIST.",
  handler({ engine }, args) {
    const subcommand = keyword(args[1] ?? "INFO");
    const rest = args.slice(2);
    if (subcommand === "GETKEYS") return keysOf(engine.commands, rest);
    const nodes = nodesByName(engine.commands);
    const topLevel = [...nodes.values()].filter(({ name }) => !name.includes("|"));
    // Each name once, so that the reply's size is bounded by the table's.
    const named = (): Node[] => [...new Set(rest.flatMap((name) => nodes.get(name.toLowerCase()) ?? []))];
    switch (subcommand) {
      case "COUNT":
        if (rest.length > 0) throw wrongArity("COMMAND COUNT");
        return topLevel.length;
      case "INFO": {
        if (rest.length === 0) return topLevel.map(infoOf);
        const infos = new Map<string, Reply>(named().map((node) => [node.name, infoOf(node)]));
        return rest.map((name): Reply => infos.get(name.toLowerCase()) ?? null);
      }
      case "DOCS":
        return mapReply((rest.length === 0 ? topLevel : named()).flatMap(docsOf));
      case "LIST":
        return listNames([...nodes.values()], rest);
      case "HELP":
        return HELP_LINES.map((line) => new StatusReply(line));
      default:
        throw refusal(`unknown subcommand '${inErrorText(args[1].slice(0, 128))}'. Try COMMAND HELP.`);
    }
  },
};
