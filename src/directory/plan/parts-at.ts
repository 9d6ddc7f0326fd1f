/** What `readAof` and `replayAof` read for a path. */
import { type AofPart, partOnDisk } from "../../aof/feed.js";
import { UsageError } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { locate, planFor } from "./locate.js";
import { describePassedOver, type Plan } from "./plan.js";

/** A file that was there and was not read. */
export interface PassedOverFile {
  /** Its path. For a log, that of its manifest. */
  readonly file: string;
  /** Why. */
  readonly reason: string;
  /** Set where it may hold data that the result lacks: a sentence for your log, with both files and the next step. */
  readonly warning: string | undefined;
}

export interface PartsAt {
  readonly parts: AofPart[];
  readonly passedOver: readonly PassedOverFile[];
  /** Set where the log is read although this dump is the truth. */
  readonly newerDump: string | undefined;
}

/** The truth, unless `needsLog`. A dump comes as a log with a base and no commands. */
export async function partsAt(fileSystem: FileSystem, path: string, needsLog: boolean): Promise<PartsAt> {
  const location = await locate(fileSystem, path);
  const whole = (file: string): AofPart[] => [partOnDisk(fileSystem, { path: file, isBase: true })];
  if (location === undefined) return { parts: whole(path), passedOver: [], newerDump: undefined };
  const plan = await planFor(fileSystem, location);
  const { truth, log, dumps } = plan;
  if (truth === "rdb" && dumps.dump && !needsLog) {
    if (dumps.dump.fault !== undefined) throw dumps.dump.fault;
    return { parts: whole(dumps.dump.path), passedOver: reportOf(plan), newerDump: undefined };
  }
  if (log === undefined) {
    throw new UsageError(`${path} holds no AOF: no manifest, and no ${plan.layout.names.appendfilename}.`);
  }
  return {
    parts: log.files.map((file) => partOnDisk(fileSystem, file)),
    passedOver: reportOf(withLogAsTruth(plan)),
    newerDump: truth === "rdb" ? dumps.dump?.path : undefined,
  };
}

/** For a reader of commands, which only a log has. */
export function withLogAsTruth(plan: Plan): Plan {
  const { dump } = plan.dumps;
  if (plan.truth !== "rdb" || plan.log === undefined || dump === undefined) return plan;
  const passedOver = plan.passedOver.map((each) => {
    if (each.role !== "log") return each;
    const reason = `only the log has commands, although open() would load the dump, since ${each.reason}`;
    const nextStep = "For the present contents, read the dump.";
    return { file: dump.path, role: "dump", reason, standing: "apart", nextStep } as const;
  });
  return { ...plan, truth: "aof", passedOver };
}

export const reportOf = (plan: Plan): PassedOverFile[] =>
  plan.passedOver.map((each) => ({
    file: each.file,
    reason: each.reason,
    warning: each.standing === "held" ? undefined : `${describePassedOver(plan, each)} ${each.nextStep}`,
  }));
