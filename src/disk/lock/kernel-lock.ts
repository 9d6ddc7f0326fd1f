/** What every runtime's way of locking has in common. */

/**
 * The byte that is locked. Every release locks this one, and so they exclude each other.
 * Windows lets nobody read a locked range, so it lies beyond the owner's name.
 */
export const LOCKED_BYTE = 1024;

/**
 * Locks the file at `path`, which is open as `fd`, without waiting. Returns undefined if it is locked through any other
 * descriptor, in this process or another. To let go, call what it returns and close `fd`.
 */
export type TryLock = (fd: number, path: string) => (() => void) | undefined;

/** For a lock that belongs to the descriptor. */
export const endsWithDescriptor = (): void => {};
