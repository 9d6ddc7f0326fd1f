/** The same locks as the addon's, under Deno, where a call into the addon ends the process: it lacks libuv's functions. */
import { constants } from "node:os";
import { getSystemErrorName } from "node:util";
import { messageOf } from "../../base/errors.js";
import { MissingAddonError } from "../native-addon.js";
import { endsWithDescriptor, LOCKED_BYTE, type TryLock } from "./kernel-lock.js";

interface Libc {
  fcntl(fd: number, command: number, request: Uint8Array): number;
  __errno_location(): unknown;
}

/** The little that we use of Deno's own API. */
export interface Deno {
  dlopen(name: string, symbols: Record<keyof Libc, { parameters: string[]; result: string }>): { symbols: Libc };
  UnsafePointerView: new (pointer: unknown) => { getInt32(): number };
  openSync(path: string, options: { write: boolean }): { tryLockSync(isExclusive: boolean): boolean; close(): void };
}

const F_OFD_SETLK = 37;
const F_WRLCK = 1;

let libc: Libc | undefined;

function loadLibc(deno: Deno): Libc {
  try {
    return deno.dlopen("libc.so.6", {
      fcntl: { parameters: ["i32", "i32", "buffer"], result: "i32" },
      __errno_location: { parameters: [], result: "pointer" },
    }).symbols;
  } catch (cause) {
    const problem = `Locking a data directory under Deno needs libc.so.6, which did not load (${messageOf(cause)})`;
    throw new MissingAddonError("libc", `${problem}. Run Deno with --allow-ffi.`, { cause });
  }
}

/** A `struct flock`, as on x64 and arm64. */
function lockRequest(): Uint8Array {
  const request = Buffer.alloc(32);
  request.writeInt16LE(F_WRLCK, 0);
  request.writeInt32LE(LOCKED_BYTE, 8);
  request.writeInt32LE(1, 16);
  return request;
}

/** Deno's own lock is `flock`, which on Linux neither sees the addon's lock nor is seen by it. */
function tryLockByte(deno: Deno, fd: number): ReturnType<TryLock> {
  libc ??= loadLibc(deno);
  const errnoView = new deno.UnsafePointerView(libc.__errno_location());
  if (libc.fcntl(fd, F_OFD_SETLK, lockRequest()) === 0) return endsWithDescriptor;
  const errno = errnoView.getInt32();
  if (errno === constants.errno.EAGAIN || errno === constants.errno.EACCES) return undefined;
  const code = getSystemErrorName(-errno);
  throw Object.assign(new Error(`fcntl gave ${code}`), { code });
}

/** On macOS this is the addon's very lock, and on Windows it covers the addon's byte. */
function tryLockWholeFile(deno: Deno, path: string): ReturnType<TryLock> {
  const file = deno.openSync(path, { write: true });
  let isOurs = false;
  try {
    isOurs = file.tryLockSync(true);
  } finally {
    if (!isOurs) file.close();
  }
  return isOurs ? () => file.close() : undefined;
}

export function tryLockInDeno(deno: Deno): TryLock {
  return (fd, path) => (process.platform === "linux" ? tryLockByte(deno, fd) : tryLockWholeFile(deno, path));
}
