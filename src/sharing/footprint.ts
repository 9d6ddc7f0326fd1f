/** What a call may read and change, as far as a guest can tell from the rows of its commands. */
import type { ByteString } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { createCommandTable } from "../commands/table.js";
import {
  type Args,
  type CommandFlag,
  type CommandTable,
  type DeclaredCommand,
  keyPositionsOf,
} from "../engine/command-table.js";
import { addEntryCommands } from "../namespaces/entry-commands.js";
import { addRdbCommands } from "../rdb/commands.js";
import * as lazyServer from "../server/attach.js";
import { infoCommand } from "../store/info/info-command.js";
import { memoryCommands, objectCommands } from "../store/info/key-commands.js";
import { isSelect, Op, type Request } from "./protocol.js";

let table: CommandTable | undefined;

/** The rows that an owner has. Their handlers never run here, so they need no store. */
function declareAll(): CommandTable {
  const all = addEntryCommands(createCommandTable());
  addRdbCommands(all);
  return all
    .addLater(/^(INFO|OBJECT|MEMORY)/, () =>
      all.add("server", [infoCommand(undefined as never), ...objectCommands, ...memoryCommands]),
    )
    .addLater(/^(PING|PUB|CLIENT|COMMAND|TIME)/, () => lazyServer.declareServerCommands(all));
}

/** Undefined for a command that the owner may refuse, or may know better than we do. */
export function declarationOf(args: Args): DeclaredCommand | undefined {
  table ??= declareAll();
  try {
    return table.resolve(args);
  } catch (error) {
    if (error instanceof CommandError) return undefined;
    throw error;
  }
}

const hasEffect = (flag: CommandFlag): boolean => flag === "write" || flag === "may_replicate" || flag === "admin";
const hasUnnamedKeys = (flag: CommandFlag): boolean => flag === "runs_script" || flag === "unnamed_keys";

const isRead = (args: Args): boolean => declarationOf(args)?.command.flags.some(hasEffect) === false;

function commandsOf({ op, payload }: Request): readonly Args[] {
  if (op === Op.command || op === Op.copy) return [payload as Args];
  if (op === Op.multi) return payload as readonly Args[];
  if (op === Op.finish) return payload[1] as readonly Args[];
  return op === Op.claim ? (payload.slice(3) as Args[]) : [];
}

/** Whether it may go to the next owner although it may have run. A `finish` may, since its claim ends when it runs. */
export function isRepeatable({ op, payload }: Request): boolean {
  if (op === Op.command) return isRead(payload as Args);
  return op !== Op.multi || (payload as readonly Args[]).every(isRead);
}

/** Undefined for a command that may touch any key. */
function keysOf(args: Args): ByteString[] | undefined {
  const command = declarationOf(args)?.command;
  if (command?.keys === undefined || command.flags.some(hasUnnamedKeys)) return undefined;
  const keys = keyPositionsOf(command, args).map((position) => args[position]);
  return keys.length === 0 ? undefined : keys;
}

/** The keys of some calls. They are listed only once somebody asks. */
export class Footprint {
  #unlisted: Request[] = [];
  readonly #keys = new Set<ByteString>();
  #hasAnyKey = false;

  /** With `onlyWrites`, the keys that the calls merely read are left out. */
  constructor(private readonly onlyWrites = false) {}

  add(request: Request): void {
    this.#unlisted.push(request);
  }

  has(key: ByteString): boolean {
    this.#listKeys();
    return this.#hasAnyKey || this.#keys.has(key);
  }

  overlaps(request: Request): boolean {
    this.#listKeys();
    if (!this.#hasAnyKey && this.#keys.size === 0) return false;
    return commandsOf(request).some((args) => keysOf(args)?.some((key) => this.has(key)) ?? true);
  }

  #listKeys(): void {
    if (this.#unlisted.length === 0) return;
    for (const args of this.#unlisted.flatMap(commandsOf)) {
      if (this.onlyWrites && isRead(args) && !isSelect(args)) continue;
      const keys = keysOf(args);
      if (keys === undefined) this.#hasAnyKey = true;
      else for (const key of keys) this.#keys.add(key);
    }
    this.#unlisted = [];
  }
}
