/** Writes the files that hold no data. They need only the lock, and no failure of theirs is worth reporting. */
import type { FileSystem } from "../../disk/file-system.js";
import { ignoreError, type WriteContents, writeSyncedFile } from "../../disk/files.js";
import type { WatchedFiles } from "../guard/watched-files.js";
import type { Host } from "../host.js";
import type { LiveLog } from "../log/live-log.js";
import { handoverText } from "../plan/aux-fields.js";
import type { Layout } from "../plan/layout.js";
import { saveUsage } from "./usage-hint.js";

export class Hints {
  private notedHandover = "";

  constructor(
    private readonly host: Host,
    private readonly files: WatchedFiles,
    private readonly layout: Layout,
  ) {}

  saveUsage(): Promise<void> {
    return saveUsage(this.host, this.forgetOldFiles(), this.layout.dir);
  }

  /** For a dump that has just been saved. See `Layout.handoverPath`. */
  async noteHandover({ id, folder, state }: LiveLog): Promise<void> {
    const text = handoverText(id, folder.end);
    if (state.name !== "off" || folder.sizeBytes === 0 || text === this.notedHandover) return;
    this.notedHandover = text;
    const write: WriteContents = (file) => file.append(Buffer.from(text));
    await writeSyncedFile(this.forgetOldFiles(), this.layout.handoverPath, write).catch(ignoreError);
  }

  /** They are of no interest, whoever wrote them. */
  private forgetOldFiles(): FileSystem {
    this.files.watch([]);
    return this.files.fileSystem;
  }
}
