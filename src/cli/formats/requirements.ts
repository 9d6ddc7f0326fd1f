/** What a server needs, beyond its version, to take some content. */
import { DEFAULT_DATABASE_COUNT } from "../../engine/engine.js";
import { describeModuleAux, keyMetadataClassesOf, moduleNameOf } from "../../rdb/codec/module-data.js";
import type { Loss } from "../../rdb/codec/writer.js";
import { printError } from "../io/terminal.js";
import type { Content } from "./content.js";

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
