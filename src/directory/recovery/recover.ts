/** From a locked directory to contents in memory: plan, load, and only then change what the plan calls for. */
import type { AofEnding } from "../../aof/reader.js";
import type { FileSystem } from "../../disk/file-system.js";
import { loadUsage } from "../dump/usage-hint.js";
import type { Claim } from "../guard/claim.js";
import type { Host } from "../host.js";
import { NO_DUMP } from "../plan/aux-fields.js";
import type { DumpFiles } from "../plan/find-dump.js";
import { describeLog, type FoundLog } from "../plan/find-log.js";
import type { Layout } from "../plan/layout.js";
import { wrongKind } from "../plan/look.js";
import { describePassedOver, type PassedOver, type Plan, readDirectory } from "../plan/plan.js";
import { loadTruth } from "./load.js";
import { type Recovery, warningsOf } from "./result.js";
import { isMomentOfLog } from "./same-contents.js";
import { type Moves, tidy } from "./tidy.js";
import { cutTornTails } from "./torn-tail.js";

/** The directory as recovery has left it. */
export interface Recovered {
  readonly report: Omit<Recovery, "seededAof" | "durationMs">;
  readonly log: FoundLog | undefined;
  /** Set where the log was loaded. */
  readonly ending: AofEnding | undefined;
  readonly timeMs: number | undefined;
  /** Whether keys were evicted while loading, which the log does not say. */
  readonly isPartial: boolean;
  readonly dumps: DumpFiles;
  /** "equal": only a comparison has shown it to hold what the log does, and the files do not say so yet. */
  readonly dumpStanding: "held" | "equal" | "foreign";
}

export function watchLog(claim: Claim, layout: Layout, log: FoundLog | undefined): void {
  const paths = log?.files.map(({ path }) => path);
  claim.log.watch([layout.manifestPath, layout.singleFilePath], paths);
}

export async function recover(store: Host, fileSystem: FileSystem, layout: Layout, claim: Claim): Promise<Recovered> {
  const { appendonly } = store.config.settings;
  const plan = await readDirectory(fileSystem, layout, appendonly);
  const { dump } = plan.dumps;
  if (plan.dumps.isFolder && !appendonly) throw wrongKind(layout.dumpPath, "folder"); // Nothing could be kept.
  watchLog(claim, layout, plan.log);
  claim.dump.watch([layout.dumpPath], dump && [dump.path]);
  const { counts, ending, aux, timeMs, isPartial = false } = await loadTruth(store, fileSystem, plan);
  await loadUsage(store, fileSystem, layout.dir, aux);

  // Redis with its AOF on also saves a dump as it stops, which says nothing of the log and is no cause for alarm.
  const loser = plan.passedOver.find(({ role }) => role === "dump" || role === "log");
  const isDumpAtRisk = loser?.role === "dump" && loser.standing === "at risk";
  const isDumpEqual = isDumpAtRisk && !!dump && !!plan.log && (await isMomentOfLog(store, fileSystem, dump, plan.log));
  const ofNote = plan.passedOver.filter((each) => each.standing !== "held" && !(each === loser && isDumpEqual));

  claim.log.check();
  claim.dump.check();
  const atRisk = ofNote.filter(({ standing }) => standing === "at risk");
  const moves = await tidy(fileSystem, plan, atRisk);
  const [cut, ...laterCuts] = await cutTornTails(fileSystem, layout.dir, ending?.files ?? []);
  let log = plan.log && !moves.has(plan.log.path) ? plan.log : undefined;
  if (log !== undefined && ending !== undefined && cut !== undefined) {
    const files = log.files.map((file, index) => ({ ...file, sizeBytes: ending.files[index].keptBytes }));
    log = await describeLog(fileSystem, log.path, files, log.manifest);
  }
  const isDumpGone = dump !== undefined && moves.has(dump.path);
  const isNameFree = isDumpGone && dump.path === layout.dumpPath;
  if (moves.size > 0 || cut !== undefined) watchLog(claim, layout, log);
  // The next start would refuse files of a log that have come without their manifest.
  claim.log.watchBeside(layout.manifestPath, (name) => layout.parseName(name) !== undefined);
  if (isDumpGone) claim.dump.watch([layout.dumpPath]);

  const found = {
    ...counts,
    tornTail: ending?.problem && cut && { ...cut, problem: ending.problem.problem, laterCuts },
  };
  const report = {
    ...found,
    passedOver: loser && { file: loser.file, reason: loser.reason },
    setAside: [...new Set([...plan.setAside, ...moves.values()])],
    warnings: [...warningsOf(found), ...ofNote.map((each) => warningOf(plan, each, moves))],
  };
  const dumps = isDumpGone
    ? { ...plan.dumps, dump: undefined, namedFingerprint: isNameFree ? NO_DUMP : plan.dumps.namedFingerprint }
    : plan.dumps;
  return {
    report,
    log,
    ending,
    timeMs,
    isPartial,
    dumps,
    dumpStanding: isDumpEqual ? "equal" : isDumpAtRisk ? "foreign" : "held",
  };
}

function warningOf(plan: Plan, passedOver: PassedOver, moves: Moves): string {
  const target = moves.get(passedOver.file);
  const moved = target === undefined ? "" : ` It is set aside in ${target}.`;
  return `${describePassedOver(plan, passedOver)}${moved} ${passedOver.nextStep}`;
}
