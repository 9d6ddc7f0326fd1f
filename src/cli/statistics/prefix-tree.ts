/**
 * Keys grouped by their segments, in bounded memory. What looks like an id becomes `*`, so that
 * `user:17:cart` and `user:42:cart` fall together.
 *
 * When the tree is full its lighter half goes. That weight stays in the parents, so a figure is never too high,
 * and is too low only for a prefix that was once among the lightest of many thousands.
 */
import { type ByteString, toBuffer } from "../../base/bytes.js";
import { ANY_ID, patternOf } from "./key-pattern.js";
import { heaviestFirst, type Measures, measuresOf, Weight } from "./weight.js";

const MAX_NODES = 20_000;
const MAX_DEPTH = 6;
/** Beyond this many siblings, a last segment is taken for one more name, and gets a node only if it is heavy. */
const MANY_SIBLINGS = 200;
/** A pattern is rare beside a bare `*` with this many times its keys. */
const RARE_PATTERN = 500;

export interface Prefix extends Measures {
  /** Ends with the separator, unless it stands for whole keys. */
  readonly prefix: ByteString;
  readonly children: readonly Prefix[];
}

class Node extends Weight {
  children: Map<ByteString, Node> | undefined = undefined;

  joinedWith(other: Node): Node {
    const joined = Object.assign(new Node(), this);
    joined.keys += other.keys;
    joined.fileBytes += other.fileBytes;
    joined.estimatedMemoryBytes += other.estimatedMemoryBytes;
    return joined;
  }
}

export class PrefixTree {
  /** Whether some figures may be too low. */
  wasPruned = false;
  private readonly root = new Node();
  private nodeCount = 0;

  constructor(private readonly separator: ByteString) {}

  /** `firstSegment` is a start of the key that stays whole, whatever is in it. */
  add(key: ByteString, fileBytes: number, memoryBytes: number, firstSegment = ""): void {
    let node: Node | undefined = this.root;
    node.add(fileBytes, memoryBytes);
    if (firstSegment !== "") {
      node = node.children?.get(firstSegment) ?? this.addChild(node, firstSegment, false, memoryBytes);
      node?.add(fileBytes, memoryBytes);
    }
    for (
      let start = firstSegment.length, depth = 0;
      node !== undefined && start < key.length && depth < MAX_DEPTH;
      depth++
    ) {
      const separatorAt = key.indexOf(this.separator, start);
      const isLast = separatorAt < 0;
      const end = isLast ? key.length : separatorAt + this.separator.length;
      const name = key.slice(start, isLast ? end : separatorAt);
      const pattern = patternOf(name, isLast);
      const segment = pattern === undefined ? key.slice(start, end) : pattern + (isLast ? "" : this.separator);
      const isName = isLast && pattern === undefined;
      node = node.children?.get(segment) ?? this.addChild(node, segment, isName, memoryBytes);
      node?.add(fileBytes, memoryBytes);
      start = end;
    }
    if (this.nodeCount > MAX_NODES) this.prune();
  }

  /** The tree, with at most `maxChildren` under each prefix, heaviest first. A prefix with one continuation joins it. */
  summarize(maxChildren: number): Prefix {
    const visit = (prefix: ByteString, node: Node): Prefix => {
      const children = this.childrenOf(node)
        .sort(([, a], [, b]) => heaviestFirst(a, b))
        .slice(0, maxChildren);
      const [segment, only] = children[0] ?? [];
      if (prefix !== "" && only?.keys === node.keys) return visit(prefix + segment, only);
      return { prefix, ...measuresOf(node), children: children.map(([name, child]) => visit(prefix + name, child)) };
    };
    return visit("", this.root);
  }

  /** The heaviest prefixes that several keys share, each with its heaviest continuations and no deeper ones. */
  biggest(count: number, continuationCount: number): Prefix[] {
    const shared = (parent: Prefix, limit: number): Prefix[] =>
      parent.children.filter(({ keys }) => keys > 1).slice(0, limit);
    return shared(this.summarize(MAX_NODES), count).map((prefix) => ({
      ...prefix,
      children: shared(prefix, continuationCount).map((child) => ({ ...child, children: [] })),
    }));
  }

  /** Now and then a random token starts like a word, as `ab_` does. Such rare patterns go with the bare `*`. */
  private childrenOf({ children = new Map() }: Node): [ByteString, Node][] {
    const kept = new Map<ByteString, Node>(children);
    for (const [segment, child] of children) {
      const bareSegment = segment.endsWith(this.separator) ? ANY_ID + this.separator : ANY_ID;
      const bare = kept.get(bareSegment);
      if (bare === undefined || segment === bareSegment || !segment.includes(ANY_ID)) continue;
      if (child.keys > 1 && child.keys * RARE_PATTERN > bare.keys) continue;
      if (heaviestFirst(child, bare) < 0) continue;
      kept.set(bareSegment, bare.joinedWith(child));
      kept.delete(segment);
    }
    return [...kept];
  }

  private addChild(parent: Node, segment: ByteString, isName: boolean, memoryBytes: number): Node | undefined {
    parent.children ??= new Map();
    const isLight = memoryBytes * MANY_SIBLINGS < parent.estimatedMemoryBytes * 2;
    if (isName && isLight && parent.children.size >= MANY_SIBLINGS) return undefined;
    const child = new Node();
    parent.children.set(toBuffer(segment).toString("latin1"), child); // A slice would keep its whole key alive.
    this.nodeCount++;
    return child;
  }

  private prune(): void {
    const weights: number[] = [];
    const eachChild = (node: Node, keep: (child: Node) => boolean): void => {
      for (const [segment, child] of node.children ?? []) {
        if (keep(child)) eachChild(child, keep);
        else node.children?.delete(segment);
      }
    };
    eachChild(this.root, (child) => weights.push(child.estimatedMemoryBytes) > 0);
    const medianBytes = Float64Array.from(weights).sort()[weights.length >> 1];
    this.nodeCount = 0;
    eachChild(this.root, (child) => child.estimatedMemoryBytes > medianBytes && ++this.nodeCount > 0);
    this.wasPruned = true;
  }
}
