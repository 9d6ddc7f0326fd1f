/**
 * Every change to the set of a log's files.
 *
 * Invariant: a file is synced, name and all, before a manifest lists it, and removed only when no manifest that could
 * come back after power loss lists it. Replacing the manifest is the one moment at which the log changes.
 * Only files that were listed, or that we have just made, are ever removed.
 */
import { basename } from "node:path";
import { IncrFile, markUntrusted } from "../../aof/incr-file.js";
import { formatManifest, liveEntriesOf, type Manifest, type ManifestEntry } from "../../aof/manifest.js";
import type { AofFileEnding } from "../../aof/reader.js";
import type { FileSystem } from "../../disk/file-system.js";
import {
  ensureDirectory,
  ignoreError,
  listIfPresent,
  renameWithRetries,
  replaceFile,
  sizeOfFile,
  tempPathOf,
  type WriteContents,
  writeSyncedFile,
} from "../../disk/files.js";
import type { LogPosition } from "../plan/aux-fields.js";
import { type FoundLog, fingerprintAt } from "../plan/find-log.js";
import { type Layout, type PartKind, SOLE_COPY_LINE } from "../plan/layout.js";

/** A listed file. One that is being written is its IncrFile, so that its length is always the present one. */
interface Part extends Pick<IncrFile, "lengthBytes" | "excerpt"> {
  /** Of a base of ours. */
  readonly fingerprint?: string | undefined;
}

export class LogFolder {
  /** True after a manifest was renamed into place and the directory's fsync failed: either one may survive. */
  isManifestInDoubt = false;
  private manifest: Manifest | undefined;
  /** In the order of loading. */
  private parts: Part[];
  /** Files that have been replaced and are not removed yet, as while a reader on Windows has one open. */
  private replacedNames: readonly string[] = [];
  /** Numbers are never used twice, so that no new file overwrites an old one. */
  private readonly lastSeq: Record<PartKind, number>;

  /** `minIncrSeq` is a number that new incr files must exceed. */
  constructor(
    private readonly fileSystem: FileSystem,
    readonly layout: Layout,
    found: FoundLog | undefined,
    minIncrSeq = 0,
  ) {
    this.manifest = found?.manifest;
    this.parts = (found?.files ?? []).map(({ sizeBytes }, index, { length }) => ({
      lengthBytes: sizeBytes,
      excerpt: index === length - 1 ? found?.end.excerpt : undefined,
      fingerprint: index === 0 ? found?.end.baseFingerprint : undefined,
    }));
    this.lastSeq = { base: this.manifest?.base?.seq ?? 0, incr: Math.max(this.end.seq, minIncrSeq) };
  }

  /** Where the listed files end. */
  get end(): LogPosition {
    const last = this.parts.at(-1);
    return {
      seq: this.manifest?.incrs.at(-1)?.seq ?? 0,
      bytes: last?.lengthBytes ?? 0,
      excerpt: last?.excerpt,
      baseFingerprint: this.parts.at(0)?.fingerprint,
    };
  }

  get sizeBytes(): number {
    let sizeBytes = 0;
    for (const part of this.parts) sizeBytes += part.lengthBytes;
    return sizeBytes;
  }

  get baseBytes(): number {
    return this.manifest?.base === undefined ? 0 : this.parts[0].lengthBytes;
  }

  /** Makes a log that has been read and repaired ready for more, and returns the file to append to. */
  async reopen(endings: readonly AofFileEnding[]): Promise<IncrFile> {
    const { fileSystem, layout } = this;
    await this.syncLoaded(endings, markUntrusted);
    if (endings[0].file === layout.singleFilePath) await this.moveSingleFileIn();
    const { base, incrs } = this.manifest as Manifest;
    const entry = incrs.at(-1);
    if (entry === undefined) {
      const created = await this.createIncr();
      await this.listIncr(created);
      return created;
    }
    const { keptBytes, endsWithSyncLine } = endings.at(-1) as AofFileEnding;
    const incr = new IncrFile(entry, fileSystem.openForAppend(layout.pathOf(entry.name)), keptBytes, this.end.excerpt);
    incr.syncedBytes = incr.dataEndBytes = keptBytes;
    const followsIncr = endings.length > (base === undefined ? 1 : 2);
    if (!endsWithSyncLine) await this.writeSyncLine(incr, followsIncr ? endings.at(-2)?.keptBytes : undefined);
    this.parts[this.parts.length - 1] = incr;
    return incr;
  }

  /** A killed process leaves writes that we can see and that power loss could still take. */
  async syncLoaded(endings: readonly AofFileEnding[], onFailure?: typeof markUntrusted): Promise<void> {
    for (const { file: path } of endings.filter((_, i) => i > 0 || endings.length === 1 || !this.manifest?.base)) {
      const file = this.fileSystem.openForAppend(path);
      try {
        await file.sync();
      } catch (error) {
        onFailure?.(file);
        throw error;
      } finally {
        await file.close();
      }
    }
  }

  /** A new incr file that no manifest lists yet. Pass it to `listIncr`, `commitBase` or `discard`. */
  async createIncr(): Promise<IncrFile> {
    if (!this.manifest?.incrs.length) await this.prepareFolder();
    const entry = this.newEntry("incr");
    const incr = new IncrFile(entry, this.fileSystem.openForAppend(this.layout.pathOf(entry.name)), 0);
    try {
      await this.writeSyncLine(incr, undefined);
    } catch (error) {
      await this.discard(entry);
      throw error;
    }
    return incr;
  }

  /** Adds a new incr file to the end of the log. If that fails, the file is closed and gone. */
  async listIncr(incr: IncrFile): Promise<void> {
    const { base, incrs } = this.manifest as Manifest;
    try {
      await this.fileSystem.syncDirectory(this.layout.folder);
      await this.persist({ base, incrs: [...incrs, incr.entry], history: [] }, [...this.parts, incr]);
    } catch (error) {
      await incr.file.close().catch(ignoreError);
      await this.discard(incr.entry);
      throw error;
    }
    if (incrs.length === 0) await this.cleanUp();
  }

  /** Makes the log a new base and the incr file that began at the same moment. */
  async commitBase(incr: IncrFile, writeBase: WriteContents, isSoleCopy = false): Promise<void> {
    const { fileSystem, layout, manifest } = this;
    const base = this.newEntry("base");
    const listedNames = (manifest ? liveEntriesOf(manifest) : []).map(({ name }) => name);
    const replacedNames = [...listedNames.filter((name) => name !== incr.entry.name), ...this.replacedNames];
    const hadSingleFile = manifest === undefined && this.parts.length > 0;
    let fingerprint: string | undefined;
    try {
      await replaceFile(fileSystem, layout.pathOf(base.name), async (file) => {
        await writeBase(file);
        fingerprint = await fingerprintAt(fileSystem, tempPathOf(layout.pathOf(base.name)));
        const lines = [`${fingerprint} ${base.name}`];
        for (const name of replacedNames) lines.push(`${await fingerprintAt(fileSystem, layout.pathOf(name))} ${name}`);
        await this.writeNote(isSoleCopy ? [...lines, SOLE_COPY_LINE] : lines);
      });
      await fileSystem.syncDirectory(layout.folder);
      const lengthBytes = await sizeOfFile(fileSystem, layout.pathOf(base.name));
      const basePart = { lengthBytes, excerpt: undefined, fingerprint };
      await this.persist({ base, incrs: [incr.entry], history: [] }, [basePart, incr]);
    } catch (error) {
      if ((await this.discard(base)) && manifest?.incrs.length) await this.cleanUp();
      throw error;
    }
    this.replacedNames = replacedNames;
    if (hadSingleFile) await fileSystem.remove(layout.singleFilePath).catch(ignoreError);
    await this.cleanUp();
  }

  /** Removes a file of ours, unless it has been listed. Returns whether it is gone. */
  async discard({ name }: Pick<ManifestEntry, "name">): Promise<boolean> {
    if (this.manifest !== undefined && liveEntriesOf(this.manifest).some((entry) => entry.name === name)) return false;
    return this.fileSystem.remove(this.layout.pathOf(name)).then(
      () => true,
      () => false,
    );
  }

  /** What cannot be removed now is only clutter. It stays in the note, and the next rewrite or start tries again. */
  private async cleanUp(): Promise<void> {
    const { fileSystem, layout } = this;
    const remaining: string[] = [];
    for (const name of this.replacedNames) if (!(await this.discard({ name }))) remaining.push(name);
    this.replacedNames = remaining;
    if (remaining.length > 0) return;
    try {
      await fileSystem.syncDirectory(layout.folder);
      await fileSystem.remove(layout.pathOf(layout.unfinishedName));
      await fileSystem.syncDirectory(layout.folder);
    } catch {
      // The note stays, and does no harm.
    }
  }

  private async prepareFolder(): Promise<void> {
    await ensureDirectory(this.fileSystem, this.layout.folder);
    await this.writeNote([]);
  }

  /** See `Layout.unfinishedName`. */
  private async writeNote(lines: readonly string[]): Promise<void> {
    const { fileSystem, layout } = this;
    const text = Buffer.from(lines.map((line) => `${line}\n`).join(""));
    const path = layout.pathOf(layout.unfinishedName);
    if (text.length > 0) await writeSyncedFile(fileSystem, path, (file) => file.append(text));
    else await fileSystem.openForAppend(path).close();
    await fileSystem.syncDirectory(layout.folder);
  }

  /** Redis's own upgrade: the manifest first, so that a crash in between leaves the file where `findLog` looks. */
  private async moveSingleFileIn(): Promise<void> {
    const { fileSystem, layout } = this;
    const name = basename(layout.singleFilePath);
    if (this.manifest === undefined) {
      await ensureDirectory(fileSystem, layout.folder);
      this.lastSeq.base = 1;
      await this.persist({ base: { name, seq: 1 }, incrs: [], history: [] }, this.parts);
    }
    await renameWithRetries(fileSystem, layout.singleFilePath, layout.pathOf(name));
    await fileSystem.syncDirectory(layout.folder);
    await fileSystem.syncDirectory(layout.dir);
  }

  /** From a synced header on, a bad byte is judged by headers, and never mistaken for damage in what Redis wrote. */
  private async writeSyncLine(incr: IncrFile, previousFileBytes: number | undefined): Promise<void> {
    try {
      incr.addSyncLine(previousFileBytes);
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

  private async persist(manifest: Manifest, parts: Part[]): Promise<void> {
    await replaceFile(this.fileSystem, this.layout.manifestPath, (file) => file.append(formatManifest(manifest)));
    this.manifest = manifest;
    this.parts = parts;
    this.isManifestInDoubt = true;
    await this.fileSystem.syncDirectory(this.layout.folder);
    this.isManifestInDoubt = false;
  }
}
