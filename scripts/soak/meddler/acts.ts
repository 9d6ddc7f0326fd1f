/** What people, their tools and Redis do to a data directory. */
import fs from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Scene } from "./scene.js";

export interface Act {
  readonly name: string;
  /** Whether every start after it must still be an ordinary one. */
  readonly isHarmless?: boolean;
  /** For what a running cache cannot be expected to notice. */
  readonly isBetweenRunsOnly?: boolean;
  /** A cache that keeps its data in the log need not look at the dump. */
  readonly mayAddDump?: boolean;
  /** A command with no checksum is just what Redis leaves, so ebbdb takes the directory for Redis's. */
  readonly writesAsRedis?: boolean;
  readonly run: (scene: Scene) => void;
}

const LOCK = "ebbdb.lock";
const exists = (path: string | undefined): path is string => path !== undefined && fs.existsSync(path);
const isFile = (path: string | undefined): path is string => exists(path) && fs.statSync(path).isFile();
const remove = (path: string | undefined): void => void (path && fs.rmSync(path, { recursive: true, force: true }));
const moveOut = (scene: Scene, path: string): void => void (exists(path) && fs.renameSync(path, scene.newPath()));

/** As `cp -r` does it: into the files that are there, and leaving alone those that the source lacks. */
function copyOver(from: string, to: string): void {
  if (!exists(from) || basename(from) === LOCK || (exists(to) && isFile(from) !== isFile(to))) return;
  fs.mkdirSync(isFile(from) ? dirname(to) : to, { recursive: true });
  if (isFile(from)) fs.writeFileSync(to, fs.readFileSync(from));
  else for (const name of fs.readdirSync(from)) copyOver(join(from, name), join(to, name));
}

function restore(scene: Scene, name: string, { replaces = false } = {}): void {
  const copy = scene.pick(scene.copies);
  if (copy === undefined) return;
  if (replaces) remove(join(scene.dir, name));
  copyOver(join(copy, name), join(scene.dir, name));
}

/** In place, or as editors save: by a new file and a rename. */
function edit(scene: Scene, path: string | undefined, change: (text: string, at: number) => string): void {
  if (!isFile(path)) return;
  const text = fs.readFileSync(path, "latin1");
  const target = scene.chance(0.5) ? path : `${path}.saving`;
  fs.writeFileSync(target, change(text, scene.below(text.length + 1)), "latin1");
  fs.renameSync(target, path);
}

function litter(scene: Scene): void {
  const { appendfilename: log, dbfilename: dump } = scene.names;
  const names = [".DS_Store", "Thumbs.db", "desktop.ini", "notes.txt", `._${dump}`, `._${log}.manifest`];
  names.push(`${log}.manifest~`, `.${log}.manifest.swp`, `#${log}.manifest#`, `${log}.1.incr.aof:Zone.Identifier`);
  const folder = scene.pick([scene.dir, scene.folder].filter((path) => exists(path) && !isFile(path)));
  if (folder === undefined) return;
  if (scene.chance(0.2)) fs.mkdirSync(join(folder, scene.chance(0.5) ? "lost+found" : "__MACOSX"), { recursive: true });
  else fs.writeFileSync(join(folder, scene.pick(names) as string), "\0\x05\x16\x07 litter");
}

const changeByte = (text: string, at: number): string => `${text.slice(0, at)}?${text.slice(at + 1)}`;
const anyIncr = (scene: Scene): string | undefined => scene.pick(scene.logFiles(/incr\.aof$/));
const anyLogFile = (scene: Scene): string | undefined => scene.pick(scene.logFiles(/(?:aof|rdb|manifest)$/));
const manifestOf = (scene: Scene): string => join(scene.folder, `${scene.names.appendfilename}.manifest`);
const setCommand = (key: string): string => `*3\r\n$3\r\nSET\r\n$${key.length}\r\n${key}\r\n$1\r\nv\r\n`;

export const takeCopy: Act = {
  name: "copy the directory",
  isHarmless: true,
  run(scene) {
    if (!exists(scene.dir)) return;
    scene.copies.push(scene.newPath());
    copyOver(scene.dir, scene.copies.at(-1) as string);
  },
};

export const removeLock: Act = {
  name: "remove the lock file",
  isHarmless: true,
  run: ({ dir }) => remove(join(dir, LOCK)),
};
export const removeDirectory: Act = { name: "remove the directory", run: ({ dir }) => remove(dir) };

export const ACTS: readonly Act[] = [
  takeCopy,
  takeCopy,
  removeLock,
  removeDirectory,
  { name: "leave litter", isHarmless: true, run: litter },
  {
    name: "set the time of a file",
    isHarmless: true,
    run(scene) {
      const path = scene.chance(0.5) ? scene.dumpPath : anyLogFile(scene);
      if (exists(path)) fs.utimesSync(path, scene.below(2e9), scene.below(2e9));
    },
  },
  {
    name: "save the manifest unchanged",
    isHarmless: true,
    run: (scene) => edit(scene, manifestOf(scene), (text) => text),
  },
  { name: "move the directory away", run: (scene) => moveOut(scene, scene.dir) },
  { name: "remove the log's folder", run: (scene) => remove(scene.folder) },
  { name: "move the log's folder away", run: (scene) => moveOut(scene, scene.folder) },
  { name: "remove a file of the log", run: (scene) => remove(anyLogFile(scene)) },
  { name: "move the dump away", run: (scene) => moveOut(scene, scene.dumpPath) },
  {
    name: "swap the directory or the log's folder for its copy",
    run(scene) {
      const [path, copy] = [scene.chance(0.5) ? scene.dir : scene.folder, scene.newPath()];
      if (!exists(path)) return;
      copyOver(path, copy);
      moveOut(scene, path);
      fs.renameSync(copy, path);
    },
  },
  { name: "copy a backup over the directory", mayAddDump: true, run: (scene) => restore(scene, ".") },
  { name: "put a backup in its place", mayAddDump: true, run: (scene) => restore(scene, ".", { replaces: true }) },
  { name: "copy a backup's dump in", mayAddDump: true, run: (scene) => restore(scene, scene.names.dbfilename) },
  { name: "copy a backup's log in", run: (scene) => restore(scene, scene.names.appenddirname) },
  {
    name: "put a backup's log in place",
    run: (scene) => restore(scene, scene.names.appenddirname, { replaces: true }),
  },
  {
    name: "copy a backup's manifest in",
    run: (scene) => restore(scene, join(scene.names.appenddirname, basename(manifestOf(scene)))),
  },
  {
    name: "empty a file",
    run: (scene) => edit(scene, scene.chance(0.5) ? scene.dumpPath : anyLogFile(scene), () => ""),
  },
  {
    name: "leave an empty dump, or one of rubbish",
    mayAddDump: true,
    run(scene) {
      if (exists(scene.dir) && !exists(scene.dumpPath))
        fs.writeFileSync(scene.dumpPath, scene.chance(0.5) ? "" : "<html>");
    },
  },
  {
    name: "put a folder where a file should be",
    isBetweenRunsOnly: true,
    run(scene) {
      const path = scene.pick([
        scene.dumpPath,
        manifestOf(scene),
        anyIncr(scene),
        join(scene.dir, scene.names.appendfilename),
      ]);
      remove(path);
      if (path !== undefined) fs.mkdirSync(path, { recursive: true });
    },
  },
  {
    name: "delete bytes of the log",
    run: (scene) =>
      edit(scene, anyIncr(scene), (text, at) => text.slice(0, at) + text.slice(at + 1 + scene.below(3) ** 6)),
  },
  {
    name: "type into the log",
    run: (scene) =>
      edit(scene, anyIncr(scene), (text, at) => text.slice(0, at) + scene.pick(["x", "\n", "7"]) + text.slice(at)),
  },
  {
    name: "change a byte of the log",
    run: (scene) => edit(scene, anyIncr(scene), changeByte),
  },
  {
    name: "change a byte of any file",
    mayAddDump: true,
    run: (scene) => edit(scene, scene.chance(0.3) ? scene.dumpPath : anyLogFile(scene), changeByte),
  },
  {
    name: "copy a file of a backup's log in",
    run(scene) {
      const path = anyLogFile(scene);
      if (path !== undefined) restore(scene, join(scene.names.appenddirname, basename(path)));
    },
  },
  { name: "cut the log short", run: (scene) => edit(scene, anyIncr(scene), (text, at) => text.slice(0, at)) },
  {
    name: "add a command to the log",
    writesAsRedis: true,
    run: (scene) => edit(scene, anyIncr(scene), (text) => text + setCommand(scene.newKey())),
  },
  {
    name: "save the log with LF",
    run: (scene) => edit(scene, anyIncr(scene), (text) => text.replaceAll("\r\n", "\n")),
  },
  {
    name: "drop the manifest's last line",
    run: (scene) => edit(scene, manifestOf(scene), (text) => text.replace(/.*\n$/, "")),
  },
  {
    name: "add a log file that is not listed",
    run(scene) {
      const { appendfilename } = scene.names;
      const path = scene.chance(0.5)
        ? join(scene.folder, `${appendfilename}.${1 + scene.below(6)}.incr.aof`)
        : join(scene.dir, appendfilename);
      if (!exists(dirname(path)) || exists(path)) return;
      const key = scene.newKey();
      fs.writeFileSync(path, setCommand(key));
      scene.owed.add(key);
    },
  },
];
