/**
 * The files by which the processes of a directory find each other. None holds data, so none is synced.
 *
 * - `ebbdb.owner` gives the owner's address and two tokens. Only the lock's holder writes it.
 * - `ebbdb.<id>.sock` is the owner's socket.
 * - `ebbdb.<id>.receipt` is a leaving owner's last word to one guest, who removes it.
 * - `ebbdb.loads` lists the loads that were under way, for the next owner.
 */
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { toBuffer } from "../base/bytes.js";
import { type EncodedFrame, type Frame, FrameReader } from "./frames.js";

const CARD_NAME = "ebbdb.owner";
export const LOADS_NAME = "ebbdb.loads";
export const PRIVATE_FILE = 0o600;
/** A guest that is stopped for longer than this no longer learns whether its last write ran. */
const RECEIPT_LIFETIME_MS = 24 * 3_600_000;

/** `protocol`, `version` and `pid` keep their meaning in every release, so that each can name the other. */
export interface OwnerCard {
  readonly protocol: number;
  readonly version: string;
  readonly pid: number;
  /** A socket's name in the directory, or an absolute path, or a named pipe. */
  readonly address: string;
  /** Each end shows that it could read this file. One token would do for the guest, but an impostor could echo it. */
  readonly guestToken: string;
  readonly ownerToken: string;
}

export const randomId = (): string => randomBytes(8).toString("hex");
export const newToken = (): string => randomBytes(32).toString("hex");
export const newSocketName = (): string => `ebbdb.${randomId()}.sock`;
export const newReceiptName = (): string => `ebbdb.${randomId()}.receipt`;

export function removeQuietly(path: string): void {
  try {
    fs.unlinkSync(path);
  } catch {
    // What stays behind misleads nobody: a card is believed only once its socket answers, and other names are used once.
  }
}

/** A new file, so that it is ours and private whatever had the name. Readers take a part of it for none. */
function writePrivate(path: string, contents: string | Uint8Array): void {
  removeQuietly(path);
  fs.writeFileSync(path, contents, { mode: PRIVATE_FILE, flag: "wx" });
}

/** Undefined also for a file that another user could have written, as in a directory that is open to all. */
function readTrusted(dir: string, name: string): Buffer | undefined {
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

export const removeNote = (dir: string, name: string): void => removeQuietly(join(dir, name));

/** Reads a note and removes it. */
export function takeNote(dir: string, name: string): Frame | undefined {
  const bytes = readTrusted(dir, name);
  if (bytes === undefined) return undefined;
  removeNote(dir, name);
  let note: Frame | undefined;
  try {
    new FrameReader((frame) => (note = frame)).push(bytes);
  } catch {}
  return note;
}

/** For a new owner: removes the sockets of killed owners, and the receipts of guests that never came for them. */
export function removeLeftovers(dir: string): void {
  for (const name of fs.readdirSync(dir)) {
    const kind = /^ebbdb\.[0-9a-f]{16}\.(sock|receipt)$/.exec(name)?.[1];
    if (kind === undefined) continue;
    const path = join(dir, name);
    const writtenAtMs = kind === "sock" ? 0 : (fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0);
    if (Date.now() - writtenAtMs > RECEIPT_LIFETIME_MS) removeQuietly(path);
  }
}
