import type { Command } from "commander";
import { CorruptFileError } from "../base/errors.js";
import { beyondDatabases, type CheckRules, checkRdbFile } from "./check/check-rdb.js";
import { Findings, problemOfError } from "./check/findings.js";
import { type DataFolder, doubtsOf, locate } from "./input/locate.js";
import { type Source, withSource } from "./input/source.js";
import { describeTextMode } from "./input/text-mode.js";
import { EXIT_FOUND, isDamage } from "./io/failure.js";
import { print } from "./io/terminal.js";
import { addInputOptions, examples, jsonOption, pathArgument, wholeNumber } from "./options.js";
import { safeJson, shellWord } from "./text/safe-text.js";
import { counted } from "./text/units.js";

interface CheckOptions extends CheckRules {
  readonly json?: boolean;
}

interface Verdict {
  readonly path: string;
  readonly kind: string;
  readonly summary: string | undefined;
  readonly findings: Findings;
}

const AFTER_UNKNOWN_COMMAND =
  "A renamed command needs --rename-command, a newer server's needs that server or a newer ebbdb, " +
  "and a garbled one needs ebbdb repair.";

export function define(command: Command): void {
  addInputOptions(command)
    .addArgument(pathArgument())
    .option("--databases <N>", "how many databases the server has", wholeNumber(1), 16)
    .addOption(jsonOption())
    .addHelpText(
      "after",
      examples(["check both the dump and the log; exit code 1 means damage", "check /var/lib/redis"]),
    )
    .action(check);
}

async function check(path: string, options: CheckOptions): Promise<void> {
  const folder = await locate(path);
  const verdicts: Verdict[] = [];
  for (const each of folder === undefined ? [path] : [folder.logPath, folder.dumpPath]) {
    if (each !== undefined) verdicts.push(await checkOne(each, options));
  }
  if (folder !== undefined) addFindingsOfPlan(folder, verdicts);
  const isSound = verdicts.every(({ findings }) => findings.problemCount === 0);
  if (!isSound) process.exitCode = EXIT_FOUND;
  if (!options.json) print(...verdicts.flatMap(describe));
  else {
    const checked = verdicts.map(({ path, summary, findings }) => ({ path, summary, ...findings.toJSON() }));
    print(safeJson({ isSound, checked }));
  }
}

/** What only shows when the files are taken together. */
function addFindingsOfPlan(folder: DataFolder, verdicts: readonly Verdict[]): void {
  const findingsOf = (file: string): Findings => (verdicts.find(({ path }) => path === file) ?? verdicts[0]).findings;
  for (const { file, reason, nextStep } of doubtsOf(folder)) {
    verdicts[0].findings.note(`when it starts, ebbdb passes over ${file}: ${reason}. ${nextStep}`);
  }
  const { plan } = folder;
  if (plan instanceof CorruptFileError && findingsOf(plan.file).problemCount === 0) {
    findingsOf(plan.file).add(problemOfError(plan, plan.file));
  }
}

async function checkOne(path: string, options: CheckOptions): Promise<Verdict> {
  const findings = new Findings();
  let kind = "aof";
  const summary = await withSource(
    path,
    (source) => {
      kind = source.kind;
      for (const { file } of source.parts) {
        const cause = describeTextMode(file);
        if (cause !== undefined) findings.note(cause);
      }
      return checkSource(source, options, findings);
    },
    { tellsDoubtsItself: true },
  ).catch((error) => {
    if (!isDamage(error)) throw error;
    findings.add(problemOfError(error, path));
    return undefined;
  });
  return { path, kind, summary, findings };
}

/** The command table is loaded only where it is needed: it takes longer than checking a small RDB. */
async function checkSource(source: Source, options: CheckOptions, findings: Findings): Promise<string> {
  const { databases } = options;
  if (source.kind === "aof") return (await import("./check/check-aof.js")).checkAof(source, options, findings);
  if (source.kind === "rdb") return checkRdbFile(source, options, findings);
  const { readJsonLines } = await import("./formats/json-lines-reader.js");
  const file = source.name;
  let keyCount = 0;
  const refusedDbs = new Set<number>();
  for await (const batch of readJsonLines(source.chunks(), file, ({ message }, line) =>
    findings.add({ file, line, message }),
  )) {
    for (const record of batch) {
      if (record.kind !== "key") continue;
      keyCount++;
      const { db, key } = record;
      if (db < databases || refusedDbs.has(db)) continue;
      refusedDbs.add(db);
      findings.add({ file, db, key, message: `${file}: ${beyondDatabases(db, databases)}` });
    }
  }
  return `JSON lines, ${counted(keyCount, "key")}`;
}

function describe({ path, kind, summary, findings }: Verdict): string[] {
  const name = path === "-" ? "standard input" : path;
  if (findings.problemCount === 0) return [`${name}: OK. ${summary}.`, ...findings.lines()];
  const repairing = `To copy what can be saved: ebbdb repair ${shellWord(path)} -o repaired.${kind}`;
  const nextSteps = findings.problems.map(({ isNotUnderstood }) =>
    isNotUnderstood ? AFTER_UNKNOWN_COMMAND : repairing,
  );
  return [
    `${name}: ${counted(findings.problemCount, "PROBLEM", "PROBLEMS")}.${summary === undefined ? "" : ` Read: ${summary}.`}`,
    ...findings.lines(),
    ...[...new Set(nextSteps)].map((step) => `  ${step}`),
  ];
}
