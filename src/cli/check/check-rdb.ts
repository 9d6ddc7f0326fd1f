import { type ByteString, toByteString } from "../../base/bytes.js";
import { fail } from "../../rdb/codec/fault.js";
import { FingerprintLedger } from "../../rdb/codec/fingerprints.js";
import { isNewerThanKnown, NEWEST_REDIS_VERSION } from "../../rdb/codec/format.js";
import { describeModuleAux, keyMetadataClassesOf, moduleNameOf } from "../../rdb/codec/module-data.js";
import { parseRdb } from "../../rdb/codec/parser.js";
import type { RdbEnd } from "../../rdb/codec/records.js";
import { strictVisitor } from "../../rdb/codec/strict-visitor.js";
import type { Oddity, RdbVisitor, VisitedKey } from "../../rdb/codec/visitor.js";
import { readPastRdb } from "../input/after-rdb.js";
import { rdbFormatOf } from "../input/recognize.js";
import type { InputOptions, Source } from "../input/source.js";
import { describeVersion, isAtLeastRedis, writerOf } from "../text/rdb-version.js";
import { showBytes } from "../text/safe-text.js";
import { counted } from "../text/units.js";
import { Findings, problemAt, problemOfDamage } from "./findings.js";
import * as lazyTrialRun from "./trial-run.js";

/** The server that the file is meant for, and how far to go with one that we do not know. */
export interface CheckRules extends InputOptions {
  readonly databases: number;
}

export interface CheckedRdb extends RdbEnd {
  readonly summary: string;
}

export const beyondDatabases = (db: number | string, databases: number): string =>
  `database ${db} is beyond the ${databases} that Redis has (--databases sets that)`;

/** Redis 8.8 has it built in. */
const STOCK_MODULE = "vectorset";

/** A server up to Redis 7.4, and Valkey, load these. `repair` writes the stream afresh. */
const REFUSED_BY_REDIS_8: Partial<Record<Oddity, string>> = {
  streamLength: "a stream states a length that differs from its entries",
  emptyStreamNode: "a stream has a node whose entries are all deleted",
};
const REFUSED_BY_ALL: Partial<Record<Oddity, string>> = {
  emptyArray: "an array has no elements",
  longShortString: "an array's element is too long for its kind",
};
const ONLY_LOADED_BY: Partial<Record<Oddity, string>> = {
  preReleaseLibrary: "a release candidate of Redis 7.0",
  enterpriseOpcode: "Redis Enterprise",
};

/** Reads on past damage, so that one run lists all of it. */
export function checkRdb(
  chunks: AsyncIterable<Uint8Array>,
  source: Source,
  rules: CheckRules,
  findings: Findings,
): Promise<CheckedRdb> {
  const parse = (visitor: RdbVisitor): Promise<RdbEnd> =>
    parseRdb(chunks, visitor, { ...source.parseOptions, salvage: true, bestEffort: rules.bestEffort });
  return checkWith(parse, source, rules, findings);
}

/** A file that can be read twice first gets a faster pass, which can vouch for it but cannot say what is wrong. */
export async function checkRdbFile(source: Source, rules: CheckRules, findings: Findings): Promise<string> {
  let chunks = source.chunks();
  let checked: CheckedRdb | undefined;
  if (source.file.isSeekable) {
    const [keys, found] = [new FingerprintLedger(), new Findings()];
    const parse = (visitor: RdbVisitor): Promise<RdbEnd> =>
      parseRdb(chunks, strictVisitor(visitor, fail, keys), source.parseOptions);
    checked = await checkWith(parse, source, rules, found).catch(() => undefined);
    if (checked === undefined || found.problemCount > 0 || keys.hasRepeats())
      [checked, chunks] = [undefined, source.chunks()];
    else for (const note of found.notes) findings.note(note);
  }
  checked ??= await checkRdb(chunks, source, rules, findings);
  const surplus = await readPastRdb(checked, chunks, source.name);
  if (surplus !== undefined) findings.note(`Redis ignores ${surplus.description}`);
  return checked.summary;
}

async function checkWith(
  parse: (visitor: RdbVisitor) => Promise<RdbEnd>,
  source: Source,
  rules: CheckRules,
  findings: Findings,
): Promise<CheckedRdb> {
  const file = source.file.name;
  const { databases } = rules;
  const format = rdbFormatOf(source.file);
  const version = format?.version;
  let keyCount = 0;
  let lastDb = 0;
  const aux = new Map<ByteString, ByteString>();
  let trial: lazyTrialRun.TrialRun | undefined;
  let current!: VisitedKey;
  let lastOddKeyBytes = -1;
  const noteModule = (name: string): void => {
    if (name !== STOCK_MODULE) findings.note(`Redis needs the module ${name} to load ${file}`);
  };
  const end = await parse({
    aux: (name, value) => void (name.endsWith("-ver") && aux.set(name, value)),
    beginKey(key) {
      current = key;
    },
    functionLibrary(code) {
      trial ??= new lazyTrialRun.TrialRun();
      const error = trial.errorOfLibrary(code);
      if (error === undefined) return;
      const [name, reason] = [code.split("\n", 1)[0], toByteString(error.message)].map((text) => showBytes(text, 200));
      findings.add({ file, message: `${file}: the function library ${name} does not load: ${reason}` });
    },
    oddity(oddity) {
      const loader = ONLY_LOADED_BY[oddity];
      if (loader !== undefined)
        return findings.note(`only ${loader} loads ${file}. \`ebbdb convert\` makes it fit others`);
      const { db, offsetBytes } = current;
      if (offsetBytes === lastOddKeyBytes) return;
      lastOddKeyBytes = offsetBytes;
      const key = current.name.toByteString();
      const what = `${REFUSED_BY_ALL[oddity] ?? REFUSED_BY_REDIS_8[oddity]} (key ${showBytes(key, 100)} in db ${db})`;
      const problem = problemAt(file, offsetBytes, `${what}, and Redis 8.8 refuses the file for that`);
      const isForRedis8 = version === NEWEST_REDIS_VERSION || isAtLeastRedis(writerOf(aux), 8, 8);
      if (isForRedis8 || oddity in REFUSED_BY_ALL) findings.add({ ...problem, db, key });
      else findings.note(`${problem.message}. Before an upgrade, run \`ebbdb repair\``);
    },
    endKey({ db, name, offsetBytes, metadata }) {
      for (const owner of metadata === undefined ? [] : keyMetadataClassesOf(metadata)) {
        findings.note(
          `keys in ${file} have metadata of the class ${owner}, and Redis may need its module to load them`,
        );
      }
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
    damage(damage) {
      const { cause, lostFromBytes, lostToBytes, error } = damage;
      if (cause === "unsupported" && format !== undefined && isNewerThanKnown(format)) {
        findings.note(`bytes ${lostFromBytes} to ${lostToBytes} of ${file} were not checked: ${error.problem}`);
      } else findings.add(problemOfDamage(damage));
    },
  });
  if (end.checksum === "absent") findings.note(`${file} has no checksum, so a changed value would go unnoticed`);
  if (version !== undefined && version > 10) findings.note(describeVersion(version));
  const checksum = end.checksum === "absent" ? "" : `, checksum ${end.checksum}`;
  return { ...end, summary: `RDB version ${version ?? "unknown"}, ${counted(keyCount, "key")}${checksum}` };
}
