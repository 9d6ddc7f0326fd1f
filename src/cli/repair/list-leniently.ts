/** The files of a log whose manifest is missing, broken, or lists a file that is gone. */
import { existsSync } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { MAX_MANIFEST_BYTES } from "../../aof/manifest.js";
import { toText } from "../../base/bytes.js";
import { UsageError } from "../../base/errors.js";
import { textFileLines } from "../../base/text-file.js";
import { isLitter, isManifestName, parsePartName } from "../../directory/plan/layout.js";
import { readStart } from "../../disk/files.js";
import { nodeFileSystem } from "../../disk/node-file-system.js";
import { splitWords } from "../../resp/split-words.js";
import { type Findings, problemOfError } from "../check/findings.js";
import { closeAll, type ListLog, type LogPart, openLogFiles } from "../input/log-files.js";
import { isDamage } from "../io/failure.js";
import { leftOutAfterDamage } from "./salvage.js";

export async function listLeniently(
  path: string,
  listStrictly: ListLog,
  findings: Findings,
  stopsAtDamage: boolean,
): Promise<ListLog> {
  let failure: Error;
  try {
    await closeAll(await openLogFiles(listStrictly));
    return listStrictly;
  } catch (error) {
    if (!isDamage(error)) throw error;
    failure = error;
  }
  const isFolder = (await stat(path)).isDirectory();
  const folder = isFolder ? path : dirname(path);
  const names = await readdir(folder);
  const manifestName = names.find(isManifestName);
  const manifestPath = isFolder ? manifestName && join(folder, manifestName) : path;
  const listed = manifestPath === undefined ? [] : await readableEntries(manifestPath);

  const parts = new Map<string, LogPart>();
  for (const name of names) {
    const { seq = 0, kind } = (isLitter(name) ? undefined : parsePartName(name)) ?? {};
    const type = listed.find((entry) => entry.name === name)?.type ?? kind?.[0];
    if (type === "b" || type === "i") parts.set(name, { path: join(folder, name), isBase: type === "b", seq });
  }
  const all = [...parts.values()].sort((a, b) => Number(b.isBase) - Number(a.isBase) || a.seq - b.seq);
  // With two bases a rewrite was under way, and only the manifest knew which incr files go with which.
  if (all.length === 0 || all.filter(({ isBase }) => isBase).length > 1) throw failure;

  const order = all.map((part) => basename(part.path)).join(", ");
  findings.add(problemOfError(failure, path), `Went by the files that are there, in this order: ${order}.`);
  const live = listed.filter(({ type }) => type !== "h").map(({ name }) => join(folder, name));
  const missing = live.filter((part) => !existsSync(part));
  for (const part of missing) findings.note(`all that was in ${part} is lost`);
  if (!stopsAtDamage || missing.length === 0) return async () => all;

  const beforeGap = live.slice(0, live.indexOf(missing[0]));
  const kept = all.filter((part) => beforeGap.includes(part.path));
  if (kept.length === 0) throw new UsageError(`${missing[0]} is missing, so --stop-at-damage would keep nothing.`);
  for (const part of all) if (!kept.includes(part)) findings.note(leftOutAfterDamage(part.path));
  return async () => kept;
}

async function readableEntries(manifestPath: string): Promise<{ name: string; type: string }[]> {
  const lines = textFileLines(await readStart(nodeFileSystem, manifestPath, MAX_MANIFEST_BYTES));
  return lines.flatMap((line) => {
    const words = splitWords(line) ?? [];
    const after = (key: string): string | undefined =>
      words.find((_, at) => at % 2 === 1 && words[at - 1].toLowerCase() === key);
    const [name, type] = [after("file"), after("type")?.toLowerCase()];
    return name === undefined || type === undefined ? [] : [{ name: toText(name), type }];
  });
}
