/** Finds a directory's dump, and reads what its start says about it. */
import { join } from "node:path";
import { CorruptFileError, UnsupportedFileError } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import {
  type Aux,
  BOOKMARK_FIELD,
  type Bookmark,
  bookmarkIn,
  FINGERPRINT_BYTES,
  fingerprintOf,
  NO_DUMP,
} from "./aux-fields.js";
import type { Layout } from "./layout.js";
import { lookAt, readAux, readPart } from "./look.js";

export interface FoundDump {
  readonly path: string;
  readonly sizeBytes: number;
  readonly fingerprint: string;
  readonly aux: Aux;
  /** Undefined for a dump that ebbdb did not save. */
  readonly bookmark: Bookmark | undefined;
  /** Why even its start cannot be read. */
  readonly fault: CorruptFileError | UnsupportedFileError | undefined;
}

export interface DumpFiles {
  /** The latest. It is not at the dump's own path where a reader kept it from taking that name. */
  readonly dump: FoundDump | undefined;
  /** The fingerprint of what is at the dump's own path. */
  readonly namedFingerprint: string;
  /** The paths of dumps that wait to replace one that is no longer there. */
  readonly orphans: readonly string[];
  readonly isFolder: boolean;
}

/** `names` are those in the directory. */
export async function findDump(fileSystem: FileSystem, layout: Layout, names: readonly string[]): Promise<DumpFiles> {
  const isFolder = (await lookAt(fileSystem, layout.dumpPath)).kind === "folder";
  const named = await describeDump(fileSystem, layout.dumpPath);
  const namedFingerprint = named?.fingerprint ?? NO_DUMP;
  const waiting = names.filter((name) => layout.isWaitingDumpName(name)).map((name) => join(layout.dir, name));
  const isSole = named === undefined && waiting.length === 1;
  const turnOf = (path: string): number => layout.turnOfWaitingDump(path, namedFingerprint);
  const nextPath = waiting.toSorted((a, b) => turnOf(b) - turnOf(a)).find((path) => isSole || turnOf(path) > 0);
  const dump = nextPath === undefined ? named : await describeDump(fileSystem, nextPath);
  return { dump, namedFingerprint, orphans: waiting.filter((path) => path !== nextPath), isFolder };
}

/** Undefined where there is no file. */
export async function describeDump(fileSystem: FileSystem, path: string): Promise<FoundDump | undefined> {
  const entry = await lookAt(fileSystem, path);
  if (entry.kind !== "file") return undefined;
  const { sizeBytes } = entry;
  const start = sizeBytes === 0 ? Buffer.alloc(0) : await readPart(fileSystem, path, 0, FINGERPRINT_BYTES);
  const found = { path, sizeBytes, fingerprint: fingerprintOf(start, sizeBytes) };
  let aux: Aux;
  try {
    if (sizeBytes === 0) throw new CorruptFileError("the file is empty", path, 0, "Restore a backup, or remove it.");
    aux = await readAux(fileSystem, path);
  } catch (fault) {
    if (!(fault instanceof CorruptFileError || fault instanceof UnsupportedFileError)) throw fault;
    return { ...found, aux: new Map(), bookmark: undefined, fault };
  }
  const bookmark = bookmarkIn(aux);
  if (bookmark === undefined && aux.has(BOOKMARK_FIELD)) {
    const nextStep = "Nothing was changed. Restore a backup, or move the dump away to start from the log.";
    const offsetBytes = Math.max(0, start.indexOf(BOOKMARK_FIELD));
    throw new CorruptFileError(`the ${BOOKMARK_FIELD} field fails its checksum`, path, offsetBytes, nextStep);
  }
  return { ...found, aux, bookmark, fault: undefined };
}
