import { feedLog } from "../../aof/feed.js";
import { AofReader } from "../../aof/reader.js";
import { describeTornTail, problemOf } from "../input/log-ending.js";
import type { Source } from "../input/source.js";
import { showCommand } from "../text/safe-text.js";
import { counted } from "../text/units.js";
import { beyondDatabases, type CheckRules, checkRdb } from "./check-rdb.js";
import { CommandJudge } from "./command-judge.js";
import { brokenHeaderProblem, type Findings, problemAt } from "./findings.js";

/** Returns a summary of what was read. */
export async function checkAof(source: Source, rules: CheckRules, findings: Findings): Promise<string> {
  const reader = new AofReader();
  const judge = new CommandJudge(rules);
  const summary: string[] = [];
  const inputs = feedLog(reader, source.aofParts(), async (chunks) => {
    const base = await checkRdb(chunks, source, rules, findings);
    summary.push(`a base (${base.summary})`);
    return base;
  });
  for await (const _ of inputs) checkCommands(reader, judge, rules, findings);

  const ending = reader.finish();
  const problem = await problemOf(source, ending);
  if (problem !== undefined) {
    const { file, offsetBytes, kind, isShort } = problem;
    const after = reader.commandNumber === 0 ? "" : ` (the last good command is number ${reader.commandNumber})`;
    const found = problemAt(file, offsetBytes, problem.problem + after);
    findings.add(kind === "torn" ? { ...found, message: describeTornTail(problem, ending) } : found);
    if (kind === "damaged") {
      findings.note("what follows the damage was not checked");
      if (isShort && file === source.parts.at(-1)?.file.name) {
        findings.note("a server may take this for a torn tail and cut off all that follows, so repair the log first");
      }
    } else if (isShort)
      findings.note("ebbdb cuts a torn tail when it starts, and so does Redis with aof-load-truncated yes");
    else findings.note("ebbdb cuts this tail when it starts; Redis may refuse it");
  } else if (ending.problem !== undefined)
    findings.note("the log is being written, and was checked as far as it had come");
  if (ending.brokenHeader !== undefined && problem === undefined) {
    findings.note(brokenHeaderProblem(ending.brokenHeader).message);
  }
  const verified = ending.verifiedBatches > 0 ? ` (${counted(ending.verifiedBatches, "checksum")} verified)` : "";
  return `AOF of ${[...summary, counted(reader.commandNumber, "command") + verified].join(" and ")}`;
}

/** The hot loop, in a plain function because V8 optimises that sooner than the body of an async one. */
function checkCommands(reader: AofReader, judge: CommandJudge, rules: CheckRules, findings: Findings): void {
  const { databases, skipUnknownCommands } = rules;
  for (let item = reader.next(); item !== undefined; item = reader.next()) {
    if (item !== "command") continue;
    const { resp, db } = reader;
    const objection = judge.objectTo(resp);
    if (objection !== undefined && objection.kind !== "foreign" && !skipUnknownCommands) {
      const text = `${objection.text} (command ${reader.commandNumber}: ${showCommand(resp.args(), 3, 60)})`;
      findings.add({ ...problemAt(reader.file, resp.offsetBytes, text), isNotUnderstood: true });
    } else if (objection !== undefined) findings.note(objection.text);
    else if (db >= databases && resp.argIs(0, "SELECT")) {
      const text = `${beyondDatabases(db, databases)}, so its writes would go to another`;
      findings.add(problemAt(reader.file, resp.offsetBytes, text));
    }
  }
}
