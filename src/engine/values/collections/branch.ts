/**
 * The inner nodes of a RecordTree. They are the only part of a collection on the JavaScript heap: about one for
 * every 2,000 items. Like blocks they are shared by reference count, and copied by the first write.
 */
import type { BlockId, Blocks } from "../../memory/blocks.js";

/** A leaf is a block that holds one run. */
export type Child = Branch | BlockId;

// What V8 takes for a branch with its three arrays, and for a place in each, with the slack of growing arrays.
const BRANCH_BYTES = 256;
const CHILD_BYTES = 32;

export class Branch {
  references = 1;

  constructor(
    private readonly blocks: Blocks,
    readonly children: Child[],
    /** How many records lie under each child. */
    readonly counts: number[],
    /** The sort key of the first record under each child. */
    readonly firstKeys: number[],
  ) {
    blocks.memory.usedBytes += this.ownBytes;
  }

  get recordCount(): number {
    return this.countBefore(this.counts.length);
  }

  countBefore(place: number): number {
    const { counts } = this;
    let sum = 0;
    for (let i = 0; i < place; i++) sum += counts[i];
    return sum;
  }

  /** Takes over the caller's reference to `child`. */
  insert(place: number, child: Child, count: number, firstKey: number): void {
    this.children.splice(place, 0, child);
    this.counts.splice(place, 0, count);
    this.firstKeys.splice(place, 0, firstKey);
    this.blocks.memory.usedBytes += CHILD_BYTES;
  }

  /** Removes a child, and releases it. */
  drop(place: number): void {
    const [child] = this.children.splice(place, 1);
    this.counts.splice(place, 1);
    this.firstKeys.splice(place, 1);
    this.blocks.memory.usedBytes -= CHILD_BYTES;
    if (typeof child === "number") this.blocks.release(child);
    else child.release();
  }

  /** Moves the later half of the children to a new branch. */
  splitOff(): Branch {
    const from = this.children.length >> 1;
    this.blocks.memory.usedBytes -= (this.children.length - from) * CHILD_BYTES;
    return new Branch(this.blocks, this.children.splice(from), this.counts.splice(from), this.firstKeys.splice(from));
  }

  /** Shares the children of `other` from `place` on. */
  adoptChildren(place: number, other: Branch): void {
    other.children.forEach((child, i) => {
      this.insert(place + i, this.retain(child), other.counts[i], other.firstKeys[i]);
    });
  }

  /** Gives up one reference to a shared branch, in exchange for a copy that may be written. */
  unshare(): Branch {
    this.references--;
    const children = this.children.map((child) => this.retain(child));
    return new Branch(this.blocks, children, this.counts.slice(), this.firstKeys.slice());
  }

  /** Frees one branch's worth now, and the rest in background slices. */
  release(): void {
    const pending: Branch[] = [this];
    const step = (): boolean => {
      (pending.pop() as Branch).releaseInto(pending);
      return pending.length === 0;
    };
    if (!step()) this.blocks.memory.releaseLater(step);
  }

  /** With everything under it. */
  sizeBytes(): number {
    let sum = this.ownBytes;
    for (const child of this.children) {
      sum += typeof child === "number" ? this.blocks.sizeBytesOf(child) : child.sizeBytes();
    }
    return sum;
  }

  private get ownBytes(): number {
    return BRANCH_BYTES + this.children.length * CHILD_BYTES;
  }

  private retain(child: Child): Child {
    if (typeof child === "number") this.blocks.retain(child);
    else child.references++;
    return child;
  }

  private releaseInto(pending: Branch[]): void {
    if (--this.references > 0) return;
    this.blocks.memory.usedBytes -= this.ownBytes;
    for (const child of this.children) {
      if (typeof child === "number") this.blocks.release(child);
      else pending.push(child);
    }
  }
}
