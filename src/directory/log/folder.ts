/**
 * Every change to the set of a log's files.
 *
 * Invariant: a file is synced, name and all, before a manifest lists it, and removed only when no manifest that could
 * come back after power loss lists it. Replacing the manifest is the one moment at which the log changes.
 * Only files that were listed, or that we have just made, are ever removed.
 */
import { basename } from "node:path";
import { type Excerpt, randomId } from "../../aof/batch-header.js";
import { IncrFile, markUntrusted } from "../../aof/incr-file.js";
import { formatManifest, liveEntriesOf, type Manifest, type ManifestEntry } from "../../aof/manifest.js";
import type { AofFileEnding } from "../../aof/reader.js";
import type { FileSystem } from "../../disk/file-system.js";
import {
  type FileContents,
  listIfPresent,
  makeDirectories,
  renameWithRetries,
  replaceFile,
  tempPathOf,
  writeSyncedFile,
} from "../../disk/files.js";
import { attempt, close, remove, type Steps, sync, syncDirectory } from "../../disk/steps.js";
import { fingerprintAt, type LogPosition } from "../plan/aux-fields.js";
import { type FoundLog, UNREADABLE } from "../plan/find-log.js";
import { type Layout, type PartKind, SOLE_COPY_LINE } from "../plan/layout.js";

/** A listed file. One that is being written is its IncrFile, so that its length is always the present one. */
interface Part {
  readonly lengthBytes: number;
  readonly excerpt: Excerpt | undefined;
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

  /** The figure only brings rewrites forward, so a failure to get it must not stop a write. */
  freeBytes(): number {
    try {
      return this.fileSystem.freeBytes(this.layout.folder);
    } catch {
      return Number.POSITIVE_INFINITY;
    }
  }

  /** Makes a log that has been read and repaired ready for more, and returns the file to append to. */
  *reopen(endings: readonly AofFileEnding[]): Steps<IncrFile> {
    const { fileSystem, layout } = this;
    yield* this.syncLoaded(endings, markUntrusted);
    if (endings[0].file === layout.singleFilePath) yield* this.moveSingleFileIn();
    const { base, incrs } = this.manifest as Manifest;
    const entry = incrs.at(-1);
    if (entry === undefined) {
      const created = yield* this.createIncr();
      yield* this.listIncr(created);
      return created;
    }
    const { keptBytes, endsWithSyncLine, chainEnd } = endings.at(-1) as AofFileEnding;
    const { excerpt } = this.end;
    const start = { lengthBytes: keptBytes, lastBatchCrc: chainEnd?.batchCrc ?? 0, excerpt };
    const incr = new IncrFile(entry, fileSystem.openForAppend(layout.pathOf(entry.name)), start);
    const previousFileBytes = endings.length > (base === undefined ? 1 : 2) ? endings.at(-2)?.keptBytes : undefined;
    // A bookmark needs a header that stands for the whole file.
    if (excerpt === undefined) incr.addId(previousFileBytes);
    else if (!endsWithSyncLine) incr.addSyncLine(previousFileBytes);
    if (incr.unwrittenBytes > 0) yield* this.syncStart(incr);
    this.parts[this.parts.length - 1] = incr;
    return incr;
  }

  /** A killed process leaves writes that we can see and that power loss could still take. */
  *syncLoaded(endings: readonly AofFileEnding[], onFailure?: typeof markUntrusted): Steps {
    for (const { file: path } of endings.filter((_, i) => i > 0 || endings.length === 1 || !this.manifest?.base)) {
      const file = this.fileSystem.openForAppend(path);
      try {
        yield sync(file);
      } catch (error) {
        onFailure?.(file);
        throw error;
      } finally {
        yield close(file);
      }
    }
  }

  /** A new incr file that no manifest lists yet. Pass it to `listIncr`, `commitBase` or `discard`. */
  *createIncr(id = randomId()): Steps<IncrFile> {
    if (!this.manifest?.incrs.length) yield* this.prepareFolder();
    const entry = this.newEntry("incr");
    const incr = new IncrFile(entry, this.fileSystem.openForAppend(this.layout.pathOf(entry.name)), undefined, id);
    incr.addId();
    try {
      yield* this.syncStart(incr);
    } catch (error) {
      yield* this.discard(entry);
      throw error;
    }
    return incr;
  }

  /** Adds a new incr file to the end of the log. If that fails, the file is closed and gone. */
  *listIncr(incr: IncrFile): Steps {
    const { base, incrs } = this.manifest as Manifest;
    try {
      yield syncDirectory(this.fileSystem, this.layout.folder);
      yield* this.persist({ base, incrs: [...incrs, incr.entry], history: [] }, [...this.parts, incr]);
    } catch (error) {
      yield* attempt(close(incr.file));
      yield* this.discard(incr.entry);
      throw error;
    }
    if (incrs.length === 0) yield* this.cleanUp();
  }

  /** Makes the log a new base and the incr file that began at the same moment. */
  *commitBase(incr: IncrFile, contents: FileContents, isSoleCopy = false): Steps {
    const { fileSystem, layout, manifest } = this;
    const base = this.newEntry("base");
    const listedNames = (manifest ? liveEntriesOf(manifest) : []).map(({ name }) => name);
    const replacedNames = [...listedNames.filter((name) => name !== incr.entry.name), ...this.replacedNames];
    const hadSingleFile = manifest === undefined && this.parts.length > 0;
    const basePath = layout.pathOf(base.name);
    const tempPath = tempPathOf(basePath);
    try {
      yield* writeSyncedFile(fileSystem, tempPath, contents);
      const fingerprint = fingerprintAt(fileSystem, tempPath);
      const lines = [`${fingerprint} ${base.name}`];
      // An old file that cannot be read must not stop the rewrite that would replace it.
      for (const name of replacedNames)
        lines.push(`${fingerprintAt(fileSystem, layout.pathOf(name), UNREADABLE)} ${name}`);
      yield* this.writeNote(isSoleCopy ? [...lines, SOLE_COPY_LINE] : lines);
      yield* renameWithRetries(fileSystem, tempPath, basePath);
      yield syncDirectory(fileSystem, layout.folder);
      const basePart = { lengthBytes: fileSystem.stat(basePath)?.sizeBytes ?? 0, excerpt: undefined, fingerprint };
      yield* this.persist({ base, incrs: [incr.entry], history: [] }, [basePart, incr]);
    } catch (error) {
      yield* attempt(remove(fileSystem, tempPath));
      if ((yield* this.discard(base)) && manifest?.incrs.length) yield* this.cleanUp();
      throw error;
    }
    this.replacedNames = replacedNames;
    if (hadSingleFile) yield* attempt(remove(fileSystem, layout.singleFilePath));
    yield* this.cleanUp();
  }

  /** Removes a file of ours, unless it has been listed. Returns whether it is gone. */
  *discard({ name }: Pick<ManifestEntry, "name">): Steps<boolean> {
    if (this.manifest !== undefined && liveEntriesOf(this.manifest).some((entry) => entry.name === name)) return false;
    return yield* attempt(remove(this.fileSystem, this.layout.pathOf(name)));
  }

  /** What cannot be removed now is only clutter. It stays in the note, and the next rewrite or start tries again. */
  private *cleanUp(): Steps {
    const { fileSystem, layout } = this;
    const remaining: string[] = [];
    for (const name of this.replacedNames) if (!(yield* this.discard({ name }))) remaining.push(name);
    this.replacedNames = remaining;
    if (remaining.length > 0) return;
    try {
      yield syncDirectory(fileSystem, layout.folder);
      yield remove(fileSystem, layout.pathOf(layout.unfinishedName));
      yield syncDirectory(fileSystem, layout.folder);
    } catch {
      // The note stays, and does no harm.
    }
  }

  private *prepareFolder(): Steps {
    yield* makeDirectories(this.fileSystem, this.layout.folder);
    yield* this.writeNote([]);
  }

  /** See `Layout.unfinishedName`. */
  private *writeNote(lines: readonly string[]): Steps {
    const { fileSystem, layout } = this;
    const text = Buffer.from(lines.map((line) => `${line}\n`).join(""));
    const path = layout.pathOf(layout.unfinishedName);
    if (text.length > 0) yield* writeSyncedFile(fileSystem, path, text);
    else yield close(fileSystem.openForAppend(path));
    yield syncDirectory(fileSystem, layout.folder);
  }

  /** Redis's own upgrade: the manifest first, so that a crash in between leaves the file where `findLog` looks. */
  private *moveSingleFileIn(): Steps {
    const { fileSystem, layout } = this;
    const name = basename(layout.singleFilePath);
    if (this.manifest === undefined) {
      yield* makeDirectories(fileSystem, layout.folder);
      this.lastSeq.base = 1;
      yield* this.persist({ base: { name, seq: 1 }, incrs: [], history: [] }, this.parts);
    }
    yield* renameWithRetries(fileSystem, layout.singleFilePath, layout.pathOf(name));
    yield syncDirectory(fileSystem, layout.folder);
    yield syncDirectory(fileSystem, layout.dir);
  }

  /** From a synced header on, a bad byte is judged by headers, and never mistaken for damage in what Redis wrote. */
  private *syncStart(incr: IncrFile): Steps {
    try {
      incr.writeOut();
      yield sync(incr.file);
    } catch (error) {
      yield* attempt(close(incr.file));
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

  private *persist(manifest: Manifest, parts: Part[]): Steps {
    yield* replaceFile(this.fileSystem, this.layout.manifestPath, formatManifest(manifest));
    this.manifest = manifest;
    this.parts = parts;
    this.isManifestInDoubt = true;
    yield syncDirectory(this.fileSystem, this.layout.folder);
    this.isManifestInDoubt = false;
  }
}
