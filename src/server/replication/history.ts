/**
 * Which history of writes this cache's contents belong to, how far along it they are, and its latest bytes.
 *
 * Invariant: two servers with the same id and offset hold the same contents. `offset` counts the bytes of the
 * replication stream; on the wire a byte's number starts at 1, so a replica asks for its offset plus one.
 */
import { randomBytes } from "node:crypto";

const NO_ID = "0".repeat(40);
const MIN_BACKLOG_BYTES = 16 * 1024;

export const randomId = (): string => randomBytes(20).toString("hex");

export class History {
  id = randomId();
  /** The id before a promotion, which stands for the same history up to `previousIdEndOffset`. */
  previousId = NO_ID;
  previousIdEndOffset = -2;
  offset = 0;
  /** On a replica, the database that the master's stream has selected. */
  streamDb = 0;
  /** How many of the latest bytes the backlog holds. */
  heldBytes = 0;
  /** A ring: the byte after offset N lies at N modulo its length. Undefined until there is a link in either direction. */
  private backlog: Buffer | undefined = undefined;

  get hasBacklog(): boolean {
    return this.backlog !== undefined;
  }

  /** Creates or resizes the backlog, keeping what fits. */
  setBacklogSize(sizeBytes: number): void {
    const lengthBytes = Math.max(sizeBytes, MIN_BACKLOG_BYTES);
    if (lengthBytes === this.backlog?.length) return;
    const kept = this.bytesAfter(this.offset - this.heldBytes);
    this.backlog = Buffer.allocUnsafeSlow(lengthBytes);
    this.offset -= kept.length;
    this.heldBytes = 0;
    this.append(kept);
  }

  append(bytes: Buffer): void {
    const ring = this.backlog as Buffer;
    const kept = bytes.subarray(Math.max(0, bytes.length - ring.length));
    this.offset += bytes.length;
    const copiedBytes = kept.copy(ring, (this.offset - kept.length) % ring.length);
    kept.copy(ring, 0, copiedBytes);
    this.heldBytes = Math.min(ring.length, this.heldBytes + bytes.length);
  }

  /** Whether a replica at this point of this history can go on from the backlog. */
  canResume(id: string, offset: number): boolean {
    const isOurs = id === this.id || (id === this.previousId && offset <= this.previousIdEndOffset);
    return isOurs && this.hasBacklog && offset <= this.offset && offset >= this.offset - this.heldBytes;
  }

  /** A copy of the bytes that a replica at `offset` lacks. */
  bytesAfter(offset: number): Buffer {
    const bytes = Buffer.allocUnsafe(this.offset - offset);
    const ring = this.backlog;
    ring?.copy(bytes, ring.copy(bytes, 0, offset % ring.length));
    return bytes;
  }

  /** The same history goes on under a new id: ours after a promotion, or our master's after its own. */
  branch(id: string): void {
    this.previousId = this.id;
    this.previousIdEndOffset = this.offset;
    this.id = id;
  }

  /** The contents were replaced by those of a master at this point. */
  adopt(id: string, offset: number, streamDb: number): void {
    this.disown(id);
    this.offset = offset;
    this.streamDb = streamDb;
    this.heldBytes = 0;
  }

  /** From now on nobody's copy counts as a past state of ours. */
  disown(id = randomId()): void {
    this.id = id;
    this.previousId = NO_ID;
    this.previousIdEndOffset = -2;
  }
}
