/**
 * The step from files that were only read to files that are ours to write: tidying, and then a log to append to.
 *
 * `open()` takes it at once in a directory of our own. Where Redis wrote last it waits for the first write, so that a
 * look leaves nothing changed. On a full disk it is tried again until there is room. Each part can be run again.
 */
import type { AofFileEnding } from "../aof/reader.js";
import type { FileSystem } from "../disk/file-system.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import { redisRunningIn } from "../disk/running-redis.js";
import { attempt, type Steps } from "../disk/steps.js";
import type { DumpFile } from "./dump/dump-file.js";
import type { Guard } from "./guard/guard.js";
import { setAsideLog } from "./guard/set-aside.js";
import type { DirectoryChangedEvent } from "./live-store.js";
import { LogFolder } from "./log/folder.js";
import type { LiveLog } from "./log/live-log.js";
import type { Rewriter } from "./log/rewriter.js";
import { NO_DUMP } from "./plan/aux-fields.js";
import type { FoundLog } from "./plan/find-log.js";
import type { Loaded } from "./recovery/load.js";
import { type Recovery, reportOf } from "./recovery/report.js";
import { cutTornTails, type Moves, tidy } from "./recovery/tidy.js";

export class TakeOver {
  private readonly moves: Moves = new Map();
  private readonly sideFiles: Moves = new Map();
  private isTidy = false;
  /** How the files end, while the log that was loaded can be added to. */
  private endings: readonly AofFileEnding[] | undefined;

  constructor(
    private readonly fileSystem: FileSystem,
    private readonly loaded: Loaded,
    private readonly guard: Guard,
    private readonly log: LiveLog,
    private readonly rewriter: Rewriter,
    private readonly dump: DumpFile,
  ) {
    this.endings = loaded.ending?.files;
  }

  get recovery(): Recovery {
    return reportOf(this.loaded, this.moves, this.sideFiles);
  }

  /** Whether the log must be begun anew from the contents. */
  get needsBase(): boolean {
    return this.endings === undefined || !this.loaded.mayAppend;
  }

  /** For files that were loaded a while ago. Throws DIRECTORY_LOST if anyone has written there, and copes with removals. */
  *checkFiles(): Steps<DirectoryChangedEvent> {
    const { fileSystem, guard, rewriter } = this;
    const { layout } = this.loaded.plan;
    yield* guard.retake();
    const [ofLog, ofDump] = [guard.log.changedPaths(), guard.dump.changedPaths()];
    const written = [...ofLog, ...ofDump].find((path) => guard.log.isPresent(path));
    if (written !== undefined) throw guard.lose(new Error(`${written} was written after this cache had loaded it`));
    const pid = fileSystem === nodeFileSystem ? redisRunningIn(layout.dir, { isLogging: true }) : undefined;
    if (pid !== undefined) throw guard.lose(new Error(`a server is writing its AOF there, as process ${pid}`));
    guard.hasLapsed = false;
    const setAside = ofLog.length > 0 ? yield* setAsideLog(fileSystem, layout) : [];
    if (ofLog.length > 0) {
      guard.watchLog(undefined);
      rewriter.startOver(new LogFolder(guard.log.fileSystem, layout, undefined, rewriter.folder.end.seq));
      this.endings = undefined;
      // The new base must name a dump that the contents take in, or a later start could prefer that dump to the log.
      if (!this.isTidy && ofDump.length === 0) {
        const { plan, findings } = this.loaded;
        const isAtRisk = findings.some(({ role, standing }) => role === "dump" && standing === "at risk");
        yield* this.dump.adopt(plan.dumps, !isAtRisk);
        setAside.push(...(yield* this.dump.clear()));
        if (isAtRisk) guard.dump.watch([layout.dumpPath]);
      }
      this.isTidy = true;
    }
    if (ofLog.length + ofDump.length > 0) this.dump.isBehind = true;
    if (ofDump.length > 0) this.dump.forget();
    return { paths: [...ofLog, ...ofDump], setAside };
  }

  /** Afterwards the log is live, unless the AOF is off or it `needsBase`. */
  *steps(appendonly: boolean): Steps {
    if (!this.isTidy) yield* this.tidy();
    const { endings, rewriter } = this;
    if (endings === undefined) return;
    if (!appendonly) yield* attempt(rewriter.folder.syncLoaded(endings));
    else if (!this.needsBase) this.log.resume(yield* rewriter.folder.reopen(endings), false);
  }

  private *tidy(): Steps {
    const { fileSystem, loaded, guard, rewriter, moves } = this;
    const { plan, findings } = loaded;
    const { layout, dumps } = plan;
    const isDumpThere = (): boolean => dumps.dump !== undefined && guard.dump.isPresent(dumps.dump.path);
    const foundLog = (): FoundLog | undefined => (plan.log && !moves.has(plan.log.path) ? plan.log : undefined);
    const atRisk = findings.filter(({ standing }) => standing === "at risk");
    const isTorn = this.endings?.some(({ keptBytes, sizeBytes }) => keptBytes < sizeBytes);
    try {
      yield* tidy(fileSystem, plan, atRisk, moves);
      yield* cutTornTails(fileSystem, layout.dir, this.endings ?? [], this.sideFiles);
    } finally {
      // Those changes were ours, also where they failed half way.
      if (atRisk.length > 0 || isTorn) guard.watchLog(foundLog());
      if (dumps.dump !== undefined && moves.has(dumps.dump.path)) guard.dump.watch([layout.dumpPath]);
    }
    // The next start would refuse files of a log that have come without their manifest.
    guard.log.watchBeside(layout.manifestPath, (name) => layout.parseName(name) !== undefined);
    if (plan.log !== undefined && foundLog() === undefined) {
      rewriter.startOver(new LogFolder(guard.log.fileSystem, layout, undefined));
    }
    const isNameFree = dumps.dump?.path === layout.dumpPath && !isDumpThere();
    const namedFingerprint = isNameFree ? NO_DUMP : dumps.namedFingerprint;
    const left = { ...dumps, dump: isDumpThere() ? dumps.dump : undefined, namedFingerprint };
    yield* this.dump.adopt(left, !atRisk.some(({ role }) => role === "dump"));
    this.isTidy = true;
  }
}
