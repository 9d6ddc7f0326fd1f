/** Redis takes no lock, but Linux shows where a process works and what it has open. Elsewhere we cannot tell. */
import fs from "node:fs";

/** The id of a server's process in `dir`. With `isLogging`, only of one that has an AOF open. */
export function redisRunningIn(dir: string, { isLogging = false } = {}): string | undefined {
  const isServerThere = (pid: string): boolean => {
    const isServer = /^(?:redis|valkey|keydb)-/.test(fs.readFileSync(`/proc/${pid}/comm`, "latin1"));
    if (!isServer || fs.readlinkSync(`/proc/${pid}/cwd`) !== fs.realpathSync(dir)) return false;
    const isLog = (fd: string): boolean => fs.readlinkSync(`/proc/${pid}/fd/${fd}`).endsWith(".aof");
    return !isLogging || fs.readdirSync(`/proc/${pid}/fd`).some(isLog);
  };
  return (fs.existsSync("/proc/self") ? fs.readdirSync("/proc") : []).find((pid) => {
    try {
      return isServerThere(pid);
    } catch {
      return false; // Not a process, or another user's.
    }
  });
}
