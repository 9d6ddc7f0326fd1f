import { rmSync } from "node:fs";
import { tmpdir } from "node:os";
import * as lazyTmp from "tmp-promise";
import { fileError } from "./failure.js";
import { hideProgress } from "./progress.js";
import { writeFully } from "./terminal.js";

const ENDING_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export interface TemporaryFile {
  readonly path: string;
  readonly fd: number;
  append(bytes: Uint8Array): void;
}

/** Runs `work` on a new file, and removes it afterwards, or at a signal that ends us. `name` is what errors call it. */
export async function withTemporaryFile<Result>(
  options: { readonly folder?: string; readonly mode?: number; readonly name?: string },
  work: (file: TemporaryFile) => Promise<Result>,
): Promise<Result> {
  const { folder = tmpdir(), mode = 0o600 } = options;
  const name = options.name ?? `a temporary file in ${folder}`;
  const { path, fd, cleanup } = await lazyTmp.file({ tmpdir: folder, prefix: ".ebbdb", mode }).catch((error) => {
    throw fileError("write", name, error);
  });
  const append = (bytes: Uint8Array): void => {
    try {
      writeFully(fd, bytes);
    } catch (error) {
      throw fileError("write", name, error);
    }
  };
  const stopWatching = removeOnSignal(path);
  try {
    return await work({ path, fd, append });
  } finally {
    await cleanup().catch(() => {}); // After a rename there is nothing left to remove.
    stopWatching();
  }
}

function removeOnSignal(path: string): () => void {
  const stopWatching = (): void => {
    for (const signal of ENDING_SIGNALS) process.off(signal, onSignal);
  };
  const onSignal = (signal: NodeJS.Signals): void => {
    hideProgress();
    rmSync(path, { force: true });
    stopWatching();
    process.kill(process.pid, signal); // The shell should see that the signal ended us.
  };
  for (const signal of ENDING_SIGNALS) process.on(signal, onSignal);
  return stopWatching;
}
