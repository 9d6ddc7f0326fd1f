import type { ByteString } from "../../base/bytes.js";
import type { ValueType } from "./entry.js";

/**
 * A value too large or too rich to lie in its entry. Its bytes live in Blocks, and it adds whatever it keeps
 * on the JavaScript heap to `Memory.usedBytes` itself.
 */
export interface StoredObject {
  readonly type: ValueType;
  /** For MEMORY USAGE. May take time in proportion to the number of blocks. */
  sizeBytes(): number;
  /** An independent copy that shares blocks. Must be quick for a million items: snapshots call it before a write. */
  clone(): StoredObject;
  /** Must be quick too; see `Blocks.releaseAll`. */
  release(): void;
}

/** A hash in which fields can have deadlines. After a change to `earliestFieldDeadlineMs`, call `Table.noteFieldDeadline`. */
export interface ObjectWithDeadlines extends StoredObject {
  /** No field is due before this. Infinity for none. */
  readonly earliestFieldDeadlineMs: number;
  readonly size: number;
  countExpiredFields(nowMs: number): number;
  /**
   * Does a bounded amount of work towards removing the fields that are expired at `nowMs`, and returns those it removed.
   * Repeated calls bring `earliestFieldDeadlineMs` up to `nowMs` or later.
   */
  removeSomeExpiredFields(nowMs: number): ByteString[];
}

export const canHaveFieldDeadlines = (object: StoredObject): object is ObjectWithDeadlines =>
  "earliestFieldDeadlineMs" in object;

/** Gives objects the small numbers by which entries refer to them. */
export class ObjectHandles {
  readonly objects: (StoredObject | undefined)[] = [];
  /** The handles of the hashes in which a field has a deadline. */
  readonly withFieldDeadlines = new Set<number>();
  private readonly freeHandles: number[] = [];

  add(object: StoredObject): number {
    const handle = this.freeHandles.pop() ?? this.objects.length;
    this.objects[handle] = object;
    return handle;
  }

  get(handle: number): StoredObject {
    return this.objects[handle] as StoredObject;
  }

  take(handle: number): StoredObject {
    const object = this.get(handle);
    this.objects[handle] = undefined;
    this.withFieldDeadlines.delete(handle);
    this.freeHandles.push(handle);
    return object;
  }
}
