/**
 * Which calls may be sent again after an owner is killed, and so which may share a batch.
 *
 * A read that is sent again must not see a write that its caller made after it. So a batch ends before a write that
 * could change what one of its reads gives.
 */
import type { ByteString } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { createCommandTable } from "../commands/table.js";
import { type Args, type CommandTable, type DeclaredCommand, keyPositionsOf } from "../engine/command-table.js";
import { addRdbCommands } from "../rdb/commands.js";
import { Op, type Request } from "./protocol.js";

/** These change no data, and have no `readonly` flag or are declared above the engine. */
const ALSO_REPEATABLE = /^(SELECT|PING|ECHO|TIME|INFO|OBJECT|MEMORY|COMMAND|LASTSAVE|ROLE)$/i;
/** Their patterns read keys that they do not name. */
const REACHES_OTHER_KEYS = /^SORT/;

let table: CommandTable | undefined;

function declarationOf(args: Args): DeclaredCommand | undefined {
  if (table === undefined) {
    table = createCommandTable();
    addRdbCommands(table);
  }
  try {
    return table.resolve(args);
  } catch (error) {
    if (error instanceof CommandError) return undefined;
    throw error;
  }
}

function isRead(args: Args): boolean {
  const declared = declarationOf(args);
  return declared?.isReadOnly || (!declared?.isWrite && ALSO_REPEATABLE.test(args[0]));
}

function commandsOf({ op, payload }: Request): readonly Args[] {
  if (op === Op.command) return [payload as Args];
  return op === Op.multi ? (payload as readonly Args[]) : [];
}

export const isRepeatable = (request: Request): boolean =>
  request.op === Op.command ? isRead(request.payload as Args) : commandsOf(request).every(isRead);

/** Undefined for a command that may touch any key. */
function keysOf(args: Args): ByteString[] | undefined {
  const command = declarationOf(args)?.command;
  if (command?.keys === undefined || REACHES_OTHER_KEYS.test(command.name)) return undefined;
  return keyPositionsOf(command, args).map((position) => args[position]);
}

/** The reads of one batch. Their keys are looked at only if a write follows. */
export class BatchReads {
  #unlisted: Request[] = [];
  #keys: Set<ByteString> | undefined = undefined;
  #readsAnyKey = false;

  add(read: Request): void {
    this.#unlisted.push(read);
  }

  couldSee(write: Request): boolean {
    if (this.#unlisted.length > 0) this.#listKeys();
    const read = this.#keys;
    if (read === undefined) return false;
    return this.#readsAnyKey || commandsOf(write).some((args) => keysOf(args)?.some((key) => read.has(key)) ?? true);
  }

  #listKeys(): void {
    for (const request of this.#unlisted) {
      for (const args of commandsOf(request)) {
        const keys = keysOf(args);
        this.#keys ??= new Set();
        if (keys === undefined) this.#readsAnyKey = true;
        else for (const key of keys) this.#keys.add(key);
      }
    }
    this.#unlisted = [];
  }
}
