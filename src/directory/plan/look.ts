/** Looking at a directory's entries. What cannot be read is an error that names the path, and never counts as absent. */
import { basename, dirname } from "node:path";
import { codeOf } from "../../base/errors.js";
import { asDiskError, DiskError } from "../../disk/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { readChunks } from "../../disk/files.js";
import { readRdbAux } from "../../rdb/loader.js";
import type { Aux } from "./aux-fields.js";

export type Entry =
  | { readonly kind: "absent" }
  | { readonly kind: "folder"; readonly names: readonly string[] }
  | { readonly kind: "file"; readonly sizeBytes: number };

const CHECK_ACCESS = "Nothing was changed. Check its owner and permissions, and the disk.";

async function reading<Result>(path: string, read: () => Promise<Result>): Promise<Result> {
  try {
    return await read();
  } catch (error) {
    throw asDiskError(error, `Could not read ${path}`, CHECK_ACCESS);
  }
}

/** It asks for the path itself, since on many systems a name also reaches a file that is spelled in another case. */
export function lookAt(fileSystem: FileSystem, path: string): Promise<Entry> {
  return reading(path, async () => {
    try {
      return { kind: "folder", names: fileSystem.list(path).toSorted() };
    } catch (error) {
      if (codeOf(error) === "ENOENT") return absentAt(fileSystem, path, error);
      if (codeOf(error) !== "ENOTDIR") throw error;
    }
    // Opening a pipe would wait for its writer.
    return { kind: "file", sizeBytes: fileSystem.stat(path)?.sizeBytes ?? 0 };
  });
}

function absentAt(fileSystem: FileSystem, path: string, cause: unknown): Entry {
  let isListed = false;
  try {
    isListed = fileSystem.list(dirname(path)).includes(basename(path));
  } catch {
    // Its parent is missing too, or is not ours to list.
  }
  if (!isListed) return { kind: "absent" };
  const nextStep = "Nothing was changed. Mount or restore what it points to, or remove the link.";
  throw new DiskError("DISK_FAILED", `${path} is a link that leads nowhere`, cause, nextStep);
}

/** The names in a folder that may be missing. */
export async function namesIn(fileSystem: FileSystem, path: string): Promise<readonly string[]> {
  const entry = await lookAt(fileSystem, path);
  if (entry.kind === "file") throw wrongKind(path, "file");
  return entry.kind === "folder" ? entry.names : [];
}

export function wrongKind(path: string, found: "file" | "folder"): DiskError {
  const [wanted, code] = found === "file" ? ["folder", "ENOTDIR"] : ["file", "EISDIR"];
  const hint =
    found === "folder" ? " Docker makes one for a mount of a missing file: mount the directory instead." : "";
  const cause = Object.assign(new Error(code), { code });
  const nextStep = `Nothing was changed. Move it away.${hint}`;
  return new DiskError("DISK_FAILED", `${path} is a ${found}, where a ${wanted} should be`, cause, nextStep);
}

/** Up to `lengthBytes` of a file. */
export function readPart(
  fileSystem: FileSystem,
  path: string,
  offsetBytes: number,
  lengthBytes: number,
): Promise<Buffer> {
  return reading(path, async () => {
    const file = fileSystem.openForRead(path);
    try {
      const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(lengthBytes, file.sizeBytes - offsetBytes)));
      let filled = 0;
      for (let count = 1; count > 0 && filled < bytes.length; filled += count) {
        count = await file.read(bytes.subarray(filled), offsetBytes + filled);
      }
      return bytes.subarray(0, filled);
    } finally {
      await file.close();
    }
  });
}

export function readAux(fileSystem: FileSystem, path: string): Promise<Aux> {
  const chunks = readChunks(fileSystem, path);
  return reading(path, () => readRdbAux(chunks, { file: path }).finally(() => chunks.return()));
}
