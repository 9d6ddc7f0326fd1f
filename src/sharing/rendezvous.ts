/**
 * The files by which the processes of a directory find each other. None holds data, so none is synced.
 *
 * - `ebbdb.owner` gives the owner's address and two tokens. Only the lock's holder writes it.
 * - `ebbdb.<id>.sock` is the owner's socket.
 * - `ebbdb.loads` lists the loads that were under way, for the next owner.
 * - `ebbdb.<id>.changes`, `.options` and `.receipt` are described in changes.ts, statements.ts and receipt.ts.
 */
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { toBuffer } from "../base/bytes.js";
import { type EncodedFrame, type Frame, framesIn } from "./frames.js";
import { PROTOCOL_VERSION } from "./protocol.js";

const CARD_NAME = "ebbdb.owner";
export const LOADS_NAME = "ebbdb.loads";
export const PRIVATE_FILE = 0o600;

/** `protocol`, `version` and `pid` keep their meaning in every release, so that each can name the other. */
export interface OwnerCard {
  readonly protocol: number;
  readonly version: string;
  readonly pid: number | undefined;
  /** A socket's name in the directory, or an absolute path, or a named pipe. */
  readonly address: string;
  /** Each end shows that it could read this file. One token would do for the guest, but an impostor could echo it. */
  readonly guestToken: string;
  readonly ownerToken: string;
}

export const randomId = (): string => randomBytes(8).toString("hex");
export const newToken = (): string => randomBytes(32).toString("hex");
export const newSocketName = (): string => `ebbdb.${randomId()}.sock`;

export function removeQuietly(path: string): void {
  try {
    fs.unlinkSync(path);
  } catch {
    // What stays behind misleads nobody: a card is believed only once its socket answers, and other names are used once.
  }
}

/** Opens a new file for writing. Undefined if the disk refuses. */
export function createPrivate(path: string): number | undefined {
  try {
    return fs.openSync(path, "wx", PRIVATE_FILE);
  } catch {
    return undefined;
  }
}

/** A new file, so that it is ours and private whatever had the name. Readers take a part of it for none. */
function writePrivate(path: string, contents: string | Uint8Array): void {
  removeQuietly(path);
  fs.writeFileSync(path, contents, { mode: PRIVATE_FILE, flag: "wx" });
}

/** Undefined also for a file that another user could have written, as in a directory that is open to all. */
export function readTrusted(dir: string, name: string): Buffer | undefined {
  let fd: number | undefined;
  try {
    fd = fs.openSync(join(dir, name), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK | fs.constants.O_NOFOLLOW);
    const { uid, mode } = fs.fstatSync(fd);
    const ownUid = process.geteuid?.();
    const { uid: dirUid, mode: dirMode } = fs.statSync(dir);
    const isPlantable = ownUid !== undefined && (dirMode & 0o022) !== 0;
    // Some mounts show every file as open to all. Their directory then is, too, and has the same user.
    const isTrusted = !isPlantable || uid === dirUid || ((uid === ownUid || uid === 0) && (mode & 0o022) === 0);
    return isTrusted ? fs.readFileSync(fd) : undefined;
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

export function readCard(dir: string): OwnerCard | undefined {
  try {
    const card: OwnerCard = JSON.parse(String(readTrusted(dir, CARD_NAME)));
    return typeof card.protocol === "number" ? card : undefined;
  } catch {
    return undefined;
  }
}

/**
 * On a full disk an owner has a socket, which takes no space, and no card. Such an owner asks for no token: only its
 * own user may use the socket, and only that user could have made it.
 */
export function standInCard(dir: string): OwnerCard | undefined {
  try {
    const address = fs.readdirSync(dir).find((name) => /^ebbdb\.[0-9a-f]{16}\.sock$/.test(name));
    const stats = address === undefined ? undefined : fs.lstatSync(join(dir, address));
    if (address === undefined || !stats?.isSocket() || stats.uid !== process.geteuid?.()) return undefined;
    return { protocol: PROTOCOL_VERSION, version: "", pid: undefined, address, guestToken: "", ownerToken: "" };
  } catch {
    return undefined;
  }
}

/** Windows lets nobody create a removed name while anyone has the file open, as guests do that look for an owner. */
const KEEPS_CARD_FILE = process.platform === "win32";

export function writeCard(dir: string, card: OwnerCard): void {
  (KEEPS_CARD_FILE ? fs.writeFileSync : writePrivate)(join(dir, CARD_NAME), `${JSON.stringify(card)}\n`);
}

export function removeCard(dir: string): void {
  if (!KEEPS_CARD_FILE) removeQuietly(join(dir, CARD_NAME));
}

/** Leaves a frame for another process. If the disk refuses, that process acts as it would after a kill. */
export function leaveNote(dir: string, name: string, frame: EncodedFrame): void {
  try {
    writePrivate(join(dir, name), typeof frame === "string" ? toBuffer(frame) : frame);
  } catch {}
}

/** Reads a note and removes it. */
export function takeNote(dir: string, name: string): Frame | undefined {
  const bytes = readTrusted(dir, name);
  if (bytes === undefined) return undefined;
  removeQuietly(join(dir, name));
  return framesIn(bytes)[0];
}

/** For a new owner: removes the sockets and receipts that a killed one has left. */
export function removeLeftovers(dir: string): void {
  for (const name of fs.readdirSync(dir)) {
    if (/^ebbdb\.[0-9a-f]{16}\.(sock|receipt)$/.test(name)) removeQuietly(join(dir, name));
  }
}
