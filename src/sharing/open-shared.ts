import { resolve } from "node:path";
import { ConfigError } from "../base/errors.js";
import { loadConfig, type Options } from "../config/config.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import { Op } from "./protocol.js";
import { SharedBackend } from "./shared-backend.js";
import { SharedCache } from "./shared-cache.js";

export { OwnerError } from "./errors.js";
export type { SharedCache };

/** The options of `open()`. The owner's apply, except that the two timeouts and `defaultTtlMs` are each caller's own. */
export interface SharedOptions extends Options {
  /** The directory to share. Required, here or in `configFile`. */
  dir?: string;
  /** How long to wait while a plain `open()` or another machine holds the directory. Default: 5000. */
  lockTimeoutMs?: number;
  /** How long the owner may give no sign of life before calls reject. Default: 10000. */
  commandTimeoutMs?: number;
}

const DEFAULT_LOCK_TIMEOUT_MS = 5000;
const DEFAULT_COMMAND_TIMEOUT_MS = 10_000;

/**
 * Opens a cache that any number of processes, worker threads and reloaded modules may open at once. One of them owns
 * the data and serves the others, and when it goes another takes over. Resolves once the data is loaded.
 */
export async function openShared(options: SharedOptions): Promise<SharedCache> {
  const needsDir = 'openShared() needs the directory to share, as in openShared({ dir: "./data" }).';
  if (typeof options !== "object" || options === null) throw new ConfigError(needsDir);
  const { commandTimeoutMs = DEFAULT_COMMAND_TIMEOUT_MS, ...ownerOptions } = options;
  if (typeof commandTimeoutMs !== "number" || !(commandTimeoutMs > 0)) {
    throw new ConfigError("The option commandTimeoutMs must be a number of milliseconds above 0.");
  }
  // The table of settings does not know this option, and could not suggest it.
  const misspelt = Object.keys(ownerOptions).find((name) => /^command.?timeout/i.test(name));
  if (misspelt) throw new ConfigError(`There is no option ${JSON.stringify(misspelt)}. Did you mean commandTimeoutMs?`);
  // A guest checks its options too: any guest may be the next owner.
  const { settings, file: configFile, warnings } = await loadConfig(ownerOptions);
  if (settings.dir === undefined) throw new ConfigError(needsDir);
  const dir = resolve(settings.dir);
  const { now, fileSystem = nodeFileSystem } = options;
  // On first use, so that a program that only calls open() loads no sockets.
  const { Member } = await import("./member.js");
  const member = new Member({
    dir,
    fileSystem,
    storeOptions: { ...ownerOptions, dir, configFile },
    lockTimeoutMs: options.lockTimeoutMs ?? (settings.lockTimeoutMs || DEFAULT_LOCK_TIMEOUT_MS),
    commandTimeoutMs,
  });
  try {
    await member.call(Op.command, ["PING"]);
  } catch (error) {
    await member.close();
    throw error;
  }
  const clock = now === undefined ? () => Date.now() : () => Math.floor(now());
  return new SharedCache(member, new SharedBackend(member, settings, clock, warnings));
}
