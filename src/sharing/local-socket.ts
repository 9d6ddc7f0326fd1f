/** A socket that belongs to a directory, however long the directory's path is. On Windows it is a named pipe. */
import fs from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { ignoreError } from "../disk/files.js";
import { newSocketName, PRIVATE_FILE, randomId, removeQuietly } from "./rendezvous.js";

/** The shortest `sun_path` is macOS's, of 104 bytes. Node cuts a longer path without a word. */
const MAX_PATH_BYTES = 100;
const IS_WINDOWS = process.platform === "win32";

const fits = (path: string): boolean => IS_WINDOWS || Buffer.byteLength(path) <= MAX_PATH_BYTES;

function makeTempFolder(): string {
  const parent = fits(join(tmpdir(), "ebbdb-XXXXXX", "d", newSocketName())) ? tmpdir() : "/tmp";
  return fs.mkdtempSync(join(parent, "ebbdb-"));
}

/** Calls `use` with a path to the same place that fits, and is good until `use` settles. */
async function withShortPath<Result>(path: string, use: (shortPath: string) => Promise<Result>): Promise<Result> {
  if (fits(path)) return use(path);
  if (fs.existsSync("/proc/self/fd")) {
    // This way needs nothing writable, which a container may not have.
    const fd = fs.openSync(dirname(path), "r");
    return use(`/proc/self/fd/${fd}/${basename(path)}`).finally(() => fs.closeSync(fd));
  }
  const folder = makeTempFolder();
  const link = join(folder, "d");
  try {
    fs.symlinkSync(dirname(path), link);
    return await use(join(link, basename(path)));
  } finally {
    removeQuietly(link);
    fs.rmdirSync(folder);
  }
}

export interface Listener {
  /** For the owner's card. */
  readonly address: string;
  /** False once somebody has removed the socket's file. */
  isReachable(): boolean;
  /** Takes effect at once, so it will do at the process's exit. Open connections stay. */
  close(): void;
}

type OnSocket = (socket: net.Socket) => void;

async function listenAt(path: string, address: string, onSocket: OnSocket, folder?: string): Promise<Listener> {
  const server = net.createServer({ pauseOnConnect: true }, onSocket).unref();
  const close = (): void => {
    server.close();
    if (!IS_WINDOWS) removeQuietly(path);
    if (folder !== undefined) fs.rmSync(folder, { recursive: true, force: true });
  };
  try {
    await withShortPath(path, (shortPath) => {
      // Without `exclusive`, a node:cluster worker would have the primary listen, and the socket would outlive the lock.
      // The error listener stays, for an `accept` that fails: that guest tries again.
      return new Promise<void>((done, fail) =>
        server.on("error", fail).listen({ path: shortPath, exclusive: true }, done),
      );
    });
    if (!IS_WINDOWS) fs.chmodSync(path, PRIVATE_FILE);
  } catch (error) {
    close();
    throw error;
  }
  return { address, close, isReachable: () => IS_WINDOWS || fs.existsSync(path) };
}

/** The listener keeps no process alive. */
export async function listenFor(dir: string, onSocket: OnSocket): Promise<Listener> {
  if (IS_WINDOWS) {
    const pipe = `\\\\.\\pipe\\ebbdb-${randomId()}${randomId()}`;
    return listenAt(pipe, pipe, onSocket);
  }
  const name = newSocketName();
  try {
    // By its bare name, since a second container may have the directory at another path.
    return await listenAt(join(dir, name), name, onSocket);
  } catch {
    // Some file systems hold no sockets, such as FAT and the folders that a virtual machine shares with its host.
    const folder = makeTempFolder();
    return listenAt(join(folder, name), join(folder, name), onSocket, folder);
  }
}

/** `bytes` is valid, up to `end`, only during the call. */
export type OnBytes = (bytes: Uint8Array, end: number) => void;

const READ_BUFFER_BYTES = 64 * 1024;

/** Reading into one buffer saves an allocation and a trip through the stream. A runtime that lacks it emits `data`. */
function readingInto(onBytes: OnBytes, open: (onread: net.OnReadOpts) => net.Socket): net.Socket {
  const buffer = Buffer.allocUnsafeSlow(READ_BUFFER_BYTES);
  const callback = (end: number): boolean => {
    onBytes(buffer, end);
    return true;
  };
  return open({ buffer, callback })
    .on("data", (chunk: Buffer) => onBytes(chunk, chunk.length))
    .on("error", ignoreError);
}

/**
 * Starts to read a socket that the listener accepted, and gives the one to use in its place, which is like `connectTo`'s.
 * Node takes `onread` only in a socket's constructor, so the handle moves to a new one. That saves the owner a seventh
 * of its time for a lone call.
 */
export function adopt(
  accepted: net.Socket & { _handle?: { useUserBuffer?: unknown } | null },
  onBytes: OnBytes,
): net.Socket {
  const handle = accepted._handle;
  const isNode = process.versions.bun === undefined && process.versions.deno === undefined;
  const socket = readingInto(onBytes, (onread) => {
    if (!isNode || typeof handle?.useUserBuffer !== "function") return accepted;
    accepted._handle = null;
    accepted.destroy();
    return new net.Socket({ handle, onread } as net.SocketConstructorOpts);
  });
  return socket.unref().resume();
}

/** Gives undefined if nobody listens. The socket keeps no process alive, and its errors show only as its `close`. */
export function connectTo(dir: string, address: string, onBytes: OnBytes): Promise<net.Socket | undefined> {
  const connect = (path: string): Promise<net.Socket> =>
    new Promise((done, fail) => {
      const socket = readingInto(onBytes, (onread) => net.connect({ path, onread }));
      socket.on("connect", () => done(socket.unref())).on("error", fail);
    });
  return withShortPath(IS_WINDOWS ? address : resolve(dir, address), connect).catch(() => undefined);
}
