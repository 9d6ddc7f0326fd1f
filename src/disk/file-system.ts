/**
 * The one way to the disk. Each method says what survives, and ebbdb counts on nothing more.
 * A failure is an error with a system `code`, such as ENOENT or ENOSPC.
 */
export interface FileSystem {
  /** Opens a file to add to its end, and creates it, private to its owner, if it is missing. */
  openForAppend(path: string): AppendFile;
  /** Opens a file that exists. */
  openForRead(path: string): ReadFile;
  /** The names in a directory, in any order. */
  list(path: string): string[];
  /** Creates one directory inside one that exists. Fails with EEXIST if the name is taken. */
  makeDirectory(path: string): void;
  /** Replaces `to` atomically, but power loss can undo it. */
  rename(from: string, to: string): Promise<void>;
  /** Removes a file, if it is there. Power loss can undo it. */
  remove(path: string): Promise<void>;
  /** Makes the earlier creates, renames and removals in one directory survive power loss. */
  syncDirectory(path: string): Promise<void>;
  /** Takes, without waiting, a lock that dies with the process. `owner` is what others are told while we hold it. */
  lock(path: string, owner: string): LockResult;
  /** What is at a path now, or undefined if nothing is. */
  stat(path: string): FileStat | undefined;
  /** How many more bytes the disk that holds `path` would take. Infinity where that is not known. */
  freeBytes(path: string): number;
  /** Part of a file, holding the event loop meanwhile. */
  readNow(path: string, offsetBytes: number, maxBytes: number): Uint8Array;
  /** Like `rename`, and holds the event loop meanwhile. */
  renameNow(from: string, to: string): void;
  /** Like `remove`, and holds the event loop meanwhile. */
  removeNow(path: string): void;
  /** Like `syncDirectory`, and holds the event loop meanwhile. */
  syncDirectoryNow(path: string): void;
}

/** Enough to tell whether a path still leads to the same file. */
export interface FileStat {
  /** Differs between any two files that exist at one time, and survives a rename. */
  readonly id: string;
  readonly sizeBytes: number;
  /** When it was last written to, in Unix milliseconds. It only ever makes ebbdb look at the contents, so 0 will do. */
  readonly modifiedAtMs: number;
}

/** A file that only grows, or is cut back. */
export interface AppendFile {
  /** Survives a crash of the process. A failure may leave a prefix of the bytes. */
  append(bytes: Uint8Array): void;
  /** Like `append`, off the event loop. Until it settles, leave `bytes` alone and append nothing else. */
  appendInBackground(bytes: Uint8Array): Promise<void>;
  /** Cuts the file to a length. Power loss can undo it until the next sync. */
  truncate(lengthBytes: number): void;
  /** What was appended before the call survives power loss. After a failure, trust nothing since the last success. */
  sync(): Promise<void>;
  /** Like `sync`, and holds the event loop meanwhile. */
  syncNow(): void;
  /** Syncs nothing. Call it once the other calls have settled. */
  close(): Promise<void>;
}

/** A file open for reading. */
export interface ReadFile {
  /** The length when it was opened. */
  readonly sizeBytes: number;
  /** Fills the start of `into`, and returns how many bytes that took: 0 at the end of the file. */
  read(into: Uint8Array, offsetBytes: number): Promise<number>;
  /** Call it once the reads have settled. */
  close(): Promise<void>;
}

/** The lock, or what its holder gave as `owner`. `isHeld` says whether the locked file is still the one at its path. */
export type LockResult = { readonly release: () => void; readonly isHeld: () => boolean } | { readonly heldBy: string };
