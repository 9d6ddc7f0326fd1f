/** Runs work on a directory's files only while they are ours, and takes the path back where they are not. */
import type { FileSystem } from "../../disk/file-system.js";
import type { DirectoryChangedEvent } from "../disk-events.js";
import type { DumpFile } from "../dump/dump-file.js";
import type { LiveLog } from "../log/live-log.js";
import type { Claim } from "./claim.js";
import { reclaim } from "./reclaim.js";
import { DisturbedError, type WatchedFiles } from "./watched-files.js";

/** A directory that is being removed or copied changes for a while. */
const MAX_ATTEMPTS = 4;

export class PathKeeper {
  constructor(
    private readonly fileSystem: FileSystem,
    private readonly claim: Claim,
    private readonly log: LiveLog,
    private readonly dump: DumpFile,
    private readonly onReclaimed: (change: DirectoryChangedEvent) => void,
  ) {}

  /** Runs `work` once the lock and these files are known to be ours, and again if they change meanwhile. */
  async inPlace(watched: readonly WatchedFiles[], work: () => Promise<void>): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      try {
        // With nothing amiss there is no await, so that a snapshot holds exactly the writes made before the call.
        if (this.isDisturbed(watched))
          this.onReclaimed(await reclaim(this.fileSystem, this.claim, this.log, this.dump));
        return await work();
      } catch (error) {
        const mayPass = error instanceof DisturbedError || this.isDisturbed(watched);
        if (this.log.noteDisturbance(this.claim.lost)) throw this.claim.lost;
        if (!mayPass || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  }

  isDisturbed(watched: readonly WatchedFiles[]): boolean {
    try {
      for (const files of watched) files.check();
      return false;
    } catch (error) {
      return error instanceof DisturbedError || error === this.claim.lost;
    }
  }
}
