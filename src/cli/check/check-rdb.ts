import { describeModuleAux, moduleNameOf } from "../../rdb/codec/module-data.js";
import { parseRdb } from "../../rdb/codec/parser.js";
import type { RdbEnd } from "../../rdb/codec/records.js";
import type { Source } from "../input/source.js";
import { describeVersion } from "../text/rdb-version.js";
import { showBytes } from "../text/safe-text.js";
import { counted } from "../text/units.js";
import { type Findings, problemAt, problemOfDamage } from "./findings.js";

export interface CheckedRdb extends RdbEnd {
  readonly summary: string;
}

export const beyondDatabases = (db: number | string, databases: number): string =>
  `database ${db} is beyond the ${databases} that Redis has (--databases sets that)`;

/** Reads on past damage, so that one run lists all of it. */
export async function checkRdb(
  chunks: AsyncIterable<Uint8Array>,
  source: Source,
  databases: number,
  findings: Findings,
): Promise<CheckedRdb> {
  const file = source.file.name;
  let version = 0;
  let keyCount = 0;
  let lastDb = 0;
  const noteModule = (name: string): void => findings.note(`Redis needs the module ${name} to load ${file}`);
  const end = await parseRdb(
    chunks,
    {
      header: (format) => {
        version = format.version;
      },
      endKey({ db, name, offsetBytes }) {
        keyCount++;
        if (db >= databases && db !== lastDb) {
          const key = name.toByteString();
          const text = `${beyondDatabases(db, databases)}; its first key is ${showBytes(key, 100)}`;
          findings.add({ ...problemAt(file, offsetBytes, text), db, key });
        }
        lastDb = db;
      },
      moduleValue: (bytes) => noteModule(moduleNameOf(bytes)),
      moduleAux: (record) => noteModule(describeModuleAux(record).moduleName),
      damage: (damage) => findings.add(problemOfDamage(damage)),
    },
    { ...source.parseOptions, salvage: true },
  );
  if (end.checksum === "absent") findings.note(`${file} has no checksum, so a changed value would go unnoticed`);
  if (version > 10) findings.note(describeVersion(version));
  const checksum = end.checksum === "absent" ? "" : `, checksum ${end.checksum}`;
  return { ...end, summary: `RDB version ${version}, ${counted(keyCount, "key")}${checksum}` };
}
