/**
 * Keys grouped by their segments, in bounded memory. A segment that looks like an id becomes `*`, so that
 * `user:17:cart` and `user:42:cart` fall together.
 *
 * When the tree is full its lighter half goes. That weight stays in the parents, so a figure is never too high,
 * and is too low only for a prefix that was once among the lightest of many thousands.
 */
import { type ByteString, toBuffer } from "../../base/bytes.js";
import { heaviestFirst, type Measures, measuresOf, Weight } from "./weight.js";

const MAX_NODES = 20_000;
const MAX_DEPTH = 6;
const MAX_SEGMENT_BYTES = 100;
/** Beyond this many siblings, a last segment is taken for one more name, and gets a node only if it is heavy. */
const MANY_SIBLINGS = 200;
const LOOKS_LIKE_ID = /^(?:[\d.-]+|(?=\D*\d)(?:[\da-f-]{8,}|[\w+/=-]{20,})|[^@]+@[^@]+)$/i;

export interface Prefix extends Measures {
  /** Ends with the separator, unless it stands for whole keys. */
  readonly prefix: ByteString;
  readonly children: readonly Prefix[];
}

class Node extends Weight {
  children: Map<ByteString, Node> | undefined = undefined;
}

export class PrefixTree {
  /** Whether some figures may be too low. */
  wasPruned = false;
  private readonly root = new Node();
  private nodeCount = 0;
  private readonly anyId: ByteString;

  constructor(private readonly separator: ByteString) {
    this.anyId = `*${separator}`;
  }

  add(key: ByteString, fileBytes: number, memoryBytes: number): void {
    let node: Node | undefined = this.root;
    node.add(fileBytes, memoryBytes);
    for (let start = 0, depth = 0; node !== undefined && start < key.length && depth < MAX_DEPTH; depth++) {
      const separatorAt = key.indexOf(this.separator, start);
      const isLast = separatorAt < 0;
      const end = isLast ? key.length : separatorAt + this.separator.length;
      const name = key.slice(start, isLast ? end : separatorAt);
      const isId = name.length > MAX_SEGMENT_BYTES || LOOKS_LIKE_ID.test(name);
      const segment = isId ? (isLast ? "*" : this.anyId) : key.slice(start, end);
      node = node.children?.get(segment) ?? this.addChild(node, segment, isLast && !isId, memoryBytes);
      node?.add(fileBytes, memoryBytes);
      start = end;
    }
    if (this.nodeCount > MAX_NODES) this.prune();
  }

  /** The tree, with at most `maxChildren` under each prefix, heaviest first. A prefix with one continuation joins it. */
  summarize(maxChildren: number): Prefix {
    const visit = (prefix: ByteString, node: Node): Prefix => {
      const children = [...(node.children ?? [])].sort(([, a], [, b]) => heaviestFirst(a, b)).slice(0, maxChildren);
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
