/** A copy must not let more people read the data than the original does. */
import { fstatSync, realpathSync, type Stats, statSync } from "node:fs";
import { dirname, sep } from "node:path";

const OWNER = 0o700;
const GROUP = 0o070;
const EVERYONE = 0o777;
const READ = { group: 0o040, others: 0o004 };
const ENTER = { group: 0o010, others: 0o001 };
const SET_GROUP_ID = 0o2000;

/** The permission bits that a new file in `folder` may have, given the files that its data comes from. */
export function allowedMode(inputPaths: readonly string[], folder: string): number {
  if (process.platform === "win32") return EVERYONE; // There, a file inherits its folder's access list.
  const realFolder = realpathSync(folder);
  const gid = groupOfNewFileIn(statSync(realFolder));
  const allowedBy = (stats: Stats, bits: typeof READ): number => {
    if ((stats.mode & bits.group) === 0) return OWNER;
    if ((stats.mode & bits.others) !== 0) return EVERYONE;
    return stats.gid === gid ? OWNER | GROUP : OWNER;
  };
  let mode = EVERYONE;
  for (const path of inputPaths) {
    const stats = path === "-" ? fstatSync(0) : statSync(path);
    if (!stats.isFile()) continue; // A pipe does not say who may read its source.
    mode &= allowedBy(stats, READ);
    if (path === "-") continue;
    // Redis's files are often open to all, in a folder that is not.
    for (const guard of foldersLeftBehind(path, realFolder)) mode &= allowedBy(statSync(guard), ENTER);
  }
  return mode;
}

function groupOfNewFileIn(folder: Stats): number | undefined {
  return process.platform === "linux" && (folder.mode & SET_GROUP_ID) === 0 ? process.getegid?.() : folder.gid;
}

/** The folders around a file that are not around `destination` too. */
function* foldersLeftBehind(file: string, destination: string): Generator<string> {
  for (let folder = dirname(realpathSync(file)); folder !== dirname(folder); folder = dirname(folder)) {
    if ((destination + sep).startsWith(folder + sep)) return;
    yield folder;
  }
}
