/** The branches of a RecordTree, and the way from their root to one leaf. It knows leaves only as block ids. */
import type { BlockId, Blocks } from "../../memory/blocks.js";
import { Branch } from "./branch.js";

const MAX_CHILDREN = 64;
/** A branch with fewer children joins a neighbour, if the two then leave this much room. */
const FEW_CHILDREN = MAX_CHILDREN / 4;

/** Every method that changes something needs `unshare` first. Those that add or drop a leaf leave the path undefined. */
export class TreePath {
  /** From the root down. All leaves lie at the same depth. */
  readonly branches: Branch[];
  /** Which child of each branch the path takes. */
  readonly places: number[];

  constructor(
    private readonly blocks: Blocks,
    root: Branch,
    depth: number,
  ) {
    this.branches = new Array(depth).fill(root);
    this.places = new Array(depth).fill(0);
  }

  get root(): Branch {
    return this.branches[0];
  }

  /** The branch above the leaf. */
  get parent(): Branch {
    return this.branches[this.branches.length - 1];
  }

  get leafPlace(): number {
    return this.places[this.places.length - 1];
  }

  get leaf(): BlockId {
    return this.parent.children[this.leafPlace] as BlockId;
  }

  set leaf(id: BlockId) {
    this.parent.children[this.leafPlace] = id;
  }

  clone(): TreePath {
    this.root.references++;
    return new TreePath(this.blocks, this.root, this.branches.length);
  }

  /** Takes a child of the branch at `level`. */
  descend(level: number, place: number): void {
    this.places[level] = place;
    if (level + 1 < this.branches.length) this.branches[level + 1] = this.branches[level].children[place] as Branch;
  }

  /** Goes to the leaf that holds `rank`, or to the last for `size`. Returns the rank of that leaf's first record. */
  seek(rank: number, size: number): number {
    let first = 0;
    let total = size;
    for (let level = 0; level < this.branches.length; level++) {
      const { counts } = this.branches[level];
      let place = 0;
      // Counting from the nearer end makes both ends of a queue cheap.
      if ((rank - first) * 2 < total) while (rank >= first + counts[place]) first += counts[place++];
      else {
        place = counts.length - 1;
        for (first += total - counts[place]; rank < first; ) first -= counts[--place];
      }
      total = counts[place];
      this.descend(level, place);
    }
    return first;
  }

  /** How many records lie before the leaf. */
  countBefore(): number {
    let sum = 0;
    for (let level = 0; level < this.branches.length; level++) {
      sum += this.branches[level].countBefore(this.places[level]);
    }
    return sum;
  }

  /** Copies the branches on the path that a clone also uses. */
  unshare(): void {
    const { branches, places } = this;
    for (let level = 0; level < branches.length; level++) {
      if (branches[level].references === 1) continue;
      branches[level] = branches[level].unshare();
      if (level > 0) branches[level - 1].children[places[level - 1]] = branches[level];
    }
  }

  addToCounts(change: number): void {
    for (let level = 0; level < this.branches.length; level++)
      this.branches[level].counts[this.places[level]] += change;
  }

  /** Records the first key of the child that the path takes at `fromLevel`, by default the leaf. */
  setFirstKey(key: number, fromLevel = this.branches.length - 1): void {
    for (let level = fromLevel; level >= 0; level--) {
      this.branches[level].firstKeys[this.places[level]] = key;
      if (this.places[level] > 0) return;
    }
  }

  /** Adds a leaf at `place` in the parent. */
  addLeaf(place: number, id: BlockId, count: number, firstKey: number): void {
    const { branches, places } = this;
    this.parent.insert(place, id, 0, firstKey);
    places[places.length - 1] = place;
    this.addToCounts(count);
    this.setFirstKey(firstKey);
    for (let level = branches.length - 1; branches[level].children.length > MAX_CHILDREN; level--) {
      if (level === 0) {
        branches.unshift(new Branch(this.blocks, [this.root], [this.root.recordCount], [this.root.firstKeys[0]]));
        places.unshift(0);
        level++;
      }
      const later = branches[level].splitOff();
      branches[level - 1].counts[places[level - 1]] -= later.recordCount;
      branches[level - 1].insert(places[level - 1] + 1, later, later.recordCount, later.firstKeys[0]);
    }
  }

  /** Releases the leaf, which must not be the only one. */
  dropLeaf(): void {
    const { branches, places } = this;
    this.addToCounts(-this.parent.counts[this.leafPlace]);
    let level = branches.length - 1;
    while (branches[level].children.length === 1) level--;
    branches[level].drop(places[level]);
    if (places[level] === 0) this.setFirstKey(branches[level].firstKeys[0], level);
    while (level > 0 && this.absorbNeighbour(level)) level--;
    while (branches.length > 1 && this.root.children.length === 1) {
      const child = this.root.children[0] as Branch;
      child.references++;
      this.root.release();
      branches.shift();
      places.shift();
      branches[0] = child;
    }
  }

  private absorbNeighbour(level: number): boolean {
    const branch = this.branches[level];
    if (branch.children.length >= FEW_CHILDREN) return false;
    const above = this.branches[level - 1];
    const place = this.places[level - 1];
    for (const otherPlace of [place - 1, place + 1]) {
      if (otherPlace < 0 || otherPlace === above.children.length) continue;
      const other = above.children[otherPlace] as Branch;
      if (branch.children.length + other.children.length > MAX_CHILDREN - FEW_CHILDREN) continue;
      branch.adoptChildren(otherPlace < place ? 0 : branch.children.length, other);
      above.counts[place] += above.counts[otherPlace];
      above.firstKeys[place] = branch.firstKeys[0];
      above.drop(otherPlace);
      return true;
    }
    return false;
  }
}
