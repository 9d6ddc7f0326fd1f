import { Option } from "commander";
import { UsageError } from "../../base/errors.js";
import { DEFAULT_DATABASE_COUNT } from "../../engine/engine.js";
import { describeModuleAux, keyMetadataClassesOf, moduleNameOf } from "../../rdb/codec/module-data.js";
import type { Loss } from "../../rdb/codec/writer.js";
import { printError } from "../io/terminal.js";
import { showKey } from "../text/safe-text.js";
import { counted } from "../text/units.js";
import type { Content } from "./content.js";

const MAX_NAMED_KEYS = 20;

export const allowLossOption = (): Option => new Option("--allow-loss", "leave out what the output cannot hold");

/** What did not get into an output, by kind, with the names of the first keys. */
export class Losses {
  private readonly kinds = new Map<string, { count: number; readonly keys: string[]; last?: Loss }>();

  readonly add = (loss: Loss): void => {
    const { db, key, what } = loss;
    const kind = this.kinds.get(what) ?? { count: 0, keys: [] };
    if (key !== undefined && kind.last?.key === key && kind.last.db === db) return;
    this.kinds.set(what, Object.assign(kind, { last: loss, count: kind.count + 1 }));
    if (key === undefined || kind.keys.length === MAX_NAMED_KEYS) return;
    kind.keys.push(showKey(db, key));
  };

  /** Undefined where nothing was lost. */
  describe(): string | undefined {
    const kinds = [...this.kinds].map(([what, { count, keys }]) => {
      if (keys.length === 0) return count === 1 ? what : `${what} (${count} of them)`;
      return `${what} in ${counted(count, "key")}: ${keys.join(", ")}${count > keys.length ? ", ..." : ""}`;
    });
    return kinds.length === 0 ? undefined : kinds.join("; ");
  }

  /** Says on standard error what was left out, if anything was. `reason` ends the sentence. */
  remark(reason = ""): void {
    const lost = this.describe();
    if (lost !== undefined) printError(`left out ${lost}${reason}.`);
  }

  /** `target` is what falls short, such as "RDB version 9". */
  refuseAny(target: string): void {
    const lost = this.describe();
    if (lost === undefined) return;
    throw new UsageError(`${target} cannot hold ${lost}. Add --allow-loss to write the rest without that.`);
  }
}

const MAX_MODULES = 100;
const NONE: readonly string[] = [];

export class Requirements {
  private readonly modules = new Set<string>();
  private databaseCount = DEFAULT_DATABASE_COUNT;

  note(record: Content): void {
    if (record.kind === "key") this.databaseCount = Math.max(this.databaseCount, record.db + 1);
    for (const name of modulesOf(record)) if (this.modules.size < MAX_MODULES) this.modules.add(name);
  }

  remark(): void {
    const { modules, databaseCount } = this;
    if (modules.size > 0) {
      printError(
        `the output has data of modules (${[...modules].join(", ")}), without which a server may refuse it. ` +
          "`ebbdb convert --strip-modules` leaves that out.",
      );
    }
    if (databaseCount > DEFAULT_DATABASE_COUNT) {
      printError(
        `the output uses database ${databaseCount - 1}. A server with \`databases\` below ${databaseCount} ` +
          "refuses it, or puts those keys in another database.",
      );
    }
  }
}

function modulesOf(record: Content): readonly string[] {
  if (record.kind === "moduleAux") return [describeModuleAux(record.bytes).moduleName];
  if (record.kind !== "key") return NONE;
  const classes = record.metadata === undefined ? NONE : keyMetadataClassesOf(record.metadata);
  return record.type === "module" ? [moduleNameOf(record.bytes), ...classes] : classes;
}

export async function* withoutModuleData(
  batches: AsyncIterable<readonly Content[]>,
  onLoss: (loss: Loss) => void,
): AsyncGenerator<Content[]> {
  const strip = (record: Content): Content | [] => {
    const [name] = modulesOf(record);
    if (name === undefined) return record;
    if (record.kind !== "key") onLoss({ what: `the metadata of the module ${name}` });
    else if (record.type === "module") onLoss({ db: record.db, key: record.key, what: `the module type ${name}` });
    else {
      onLoss({ db: record.db, key: record.key, what: "a module's metadata" });
      return { ...record, metadata: undefined };
    }
    return [];
  };
  for await (const batch of batches) yield batch.flatMap(strip);
}
