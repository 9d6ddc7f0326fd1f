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

/** The lock, or what its holder gave as `owner`. */
export type LockResult = { readonly release: () => void } | { readonly heldBy: string };
