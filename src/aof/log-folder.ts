/**
 * Every change to the set of a log's files.
 *
 * Invariant: a file is synced, name and all, before a manifest lists it, and removed only when no manifest that could
 * come back after power loss lists it. Replacing the manifest is the one moment at which the log changes.
 */
import type { FileSystem } from "../base/file-system.js";
import {
  ensureDirectory,
  ignoreError,
  listIfPresent,
  renameWithRetries,
  replaceFile,
  sizeOfFile,
  type WriteContents,
} from "../base/files.js";
import type { FoundLog } from "./find-log.js";
import { IncrFile, markUntrusted } from "./incr-file.js";
import type { LogLayout, PartKind } from "./log-layout.js";
import { formatManifest, liveEntriesOf, type Manifest, type ManifestEntry } from "./manifest.js";
import type { AofFileEnding } from "./reader.js";

export class LogFolder {
  /** True after a manifest was renamed into place and the directory's fsync failed: either one may survive. */
  isManifestInDoubt = false;
  private manifest: Manifest | undefined;
  /** Numbers are never used twice, so that no new file overwrites an old one. */
  private readonly lastSeq: Record<PartKind, number>;

  /** `minIncrSeq` is a number that new incr files must exceed. */
  constructor(
    private readonly fileSystem: FileSystem,
    readonly layout: LogLayout,
    found: FoundLog | undefined,
    minIncrSeq = 0,
  ) {
    this.manifest = found?.manifest;
    const lastListedSeq = this.manifest?.incrs.at(-1)?.seq ?? 0;
    this.lastSeq = { base: this.manifest?.base?.seq ?? 0, incr: Math.max(lastListedSeq, minIncrSeq) };
  }

  /** Makes a log that has been read and repaired ready for more, and returns the file to append to. */
  async reopen(endings: readonly AofFileEnding[]): Promise<IncrFile> {
    const { fileSystem, layout } = this;
    // A killed process leaves writes and renames that we can see and that power loss could still take.
    for (const { file: path } of endings.filter((_, i) => i > 0 || endings.length === 1 || !this.manifest?.base)) {
      const file = fileSystem.openForAppend(path);
      try {
        await file.sync();
      } catch (error) {
        markUntrusted(file);
        throw error;
      } finally {
        await file.close();
      }
    }
    await this.prepareFolder();
    await fileSystem.syncDirectory(layout.folder);
    if (endings[0].file === layout.singleFilePath) await this.moveSingleFileIn();
    await this.removeWhere((name) => layout.isTempName(name));
    const { base, incrs } = this.manifest as Manifest;
    const entry = incrs.at(-1);
    if (entry === undefined) {
      const created = await this.createIncr();
      await this.listIncr(created);
      return created;
    }
    const { keptBytes, endsWithMarker } = endings.at(-1) as AofFileEnding;
    const incr = new IncrFile(entry, fileSystem.openForAppend(layout.pathOf(entry.name)), keptBytes);
    incr.syncedBytes = incr.dataEndBytes = keptBytes;
    const followsIncr = endings.length > (base === undefined ? 1 : 2);
    if (!endsWithMarker) await this.markSynced(incr, followsIncr ? endings.at(-2)?.keptBytes : undefined);
    return incr;
  }

  /** A new incr file that no manifest lists yet. Pass it to `listIncr`, `commitBase` or `discard`. */
  async createIncr(): Promise<IncrFile> {
    if (!this.manifest?.incrs.length) await this.prepareFolder();
    const entry = this.newEntry("incr");
    const incr = new IncrFile(entry, this.fileSystem.openForAppend(this.layout.pathOf(entry.name)), 0);
    try {
      await this.markSynced(incr, undefined);
    } catch (error) {
      await this.discard(entry);
      throw error;
    }
    return incr;
  }

  /** Adds a new incr file to the end of the log. If that fails, the file is closed and gone. */
  async listIncr(incr: IncrFile): Promise<void> {
    const { base, incrs, history } = this.manifest as Manifest;
    try {
      await this.fileSystem.syncDirectory(this.layout.folder);
      await this.persist({ base, incrs: [...incrs, incr.entry], history });
    } catch (error) {
      await incr.file.close().catch(ignoreError);
      await this.discard(incr.entry);
      throw error;
    }
    await this.removeWhere((name) => name === this.layout.unfinishedName);
  }

  /** Makes the log a new base and the incr file that began at the same moment. Returns the base's size in bytes. */
  async commitBase(incr: ManifestEntry, writeBase: WriteContents): Promise<number> {
    const { fileSystem, layout, manifest: old } = this;
    const base = this.newEntry("base");
    let sizeBytes: number;
    try {
      await replaceFile(fileSystem, layout.pathOf(base.name), writeBase);
      await fileSystem.syncDirectory(layout.folder);
      sizeBytes = await sizeOfFile(fileSystem, layout.pathOf(base.name));
      await this.persist({ base, incrs: [incr], history: [] });
    } catch (error) {
      await this.discard(base);
      throw error;
    }
    const replaced = new Set(old && [...liveEntriesOf(old), ...old.history].map(({ name }) => name));
    await this.removeWhere((name) => replaced.has(name) || layout.isTempName(name) || !!layout.parseName(name));
    return sizeBytes;
  }

  /** Removes a file of ours, unless it has been listed. */
  async discard({ name }: ManifestEntry): Promise<void> {
    if (!this.isListed(name)) await this.fileSystem.remove(this.layout.pathOf(name)).catch(ignoreError);
  }

  private isListed(name: string): boolean {
    return this.manifest !== undefined && liveEntriesOf(this.manifest).some((entry) => entry.name === name);
  }

  private async prepareFolder(): Promise<void> {
    const { fileSystem, layout } = this;
    if (this.manifest?.incrs.length) return;
    await ensureDirectory(fileSystem, layout.folder);
    await fileSystem.openForAppend(layout.pathOf(layout.unfinishedName)).close();
    await fileSystem.syncDirectory(layout.folder);
  }

  /** Redis's own upgrade: the manifest first, so that a crash in between leaves the file where `findLog` looks. */
  private async moveSingleFileIn(): Promise<void> {
    const { fileSystem, layout } = this;
    if (this.manifest === undefined) {
      this.lastSeq.base = 1;
      await this.persist({ base: { name: layout.fileName, seq: 1 }, incrs: [], history: [] });
    }
    await renameWithRetries(fileSystem, layout.singleFilePath, layout.pathOf(layout.fileName));
    await fileSystem.syncDirectory(layout.folder);
    await fileSystem.syncDirectory(layout.dir);
  }

  /** From a synced header on, a bad byte is judged by headers, and never mistaken for damage in what Redis wrote. */
  private async markSynced(incr: IncrFile, previousFileBytes: number | undefined): Promise<void> {
    try {
      incr.addMarker(previousFileBytes);
      incr.writeOut();
      await incr.file.sync();
    } catch (error) {
      await incr.file.close().catch(ignoreError);
      throw error;
    }
  }

  private newEntry(kind: PartKind): ManifestEntry {
    for (const name of listIfPresent(this.fileSystem, this.layout.folder)) {
      const part = this.layout.parseName(name);
      if (part?.kind === kind) this.lastSeq[kind] = Math.max(this.lastSeq[kind], part.seq);
    }
    const seq = ++this.lastSeq[kind];
    return { name: this.layout.nameOf(kind, seq), seq };
  }

  private async persist(manifest: Manifest): Promise<void> {
    await replaceFile(this.fileSystem, this.layout.manifestPath, (file) => file.append(formatManifest(manifest)));
    this.manifest = manifest;
    this.isManifestInDoubt = true;
    await this.fileSystem.syncDirectory(this.layout.folder);
    this.isManifestInDoubt = false;
  }

  /** What cannot be removed now is only clutter, and the next rewrite tries again. */
  private async removeWhere(isUnwanted: (name: string) => boolean): Promise<void> {
    try {
      for (const name of this.fileSystem.list(this.layout.folder).filter(isUnwanted)) {
        if (!this.isListed(name)) await this.fileSystem.remove(this.layout.pathOf(name)).catch(ignoreError);
      }
    } catch {
      // The folder could not be listed, which is no worse.
    }
  }
}
