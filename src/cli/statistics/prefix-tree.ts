/**
 * Keys grouped by their segments, in bounded memory. An id becomes `*`, so that `user:17:cart` and `user:42:cart` fall
 * together. Some ids show by their shape (key-pattern.ts). Others show only by their number: `v2` beside `v1` is a name,
 * but `u17` among hundreds like it is an id, and so is `alice` among hundreds of light siblings.
 *
 * An earlier file can go into the same tree, so that both are grouped alike and their figures can be subtracted.
 *
 * When the tree is still too full its lighter half goes. That weight stays in the parents, so a figure is never too
 * high, and is too low only for a prefix that was once among the lightest of many thousands.
 */
import { type ByteString, toBuffer } from "../../base/bytes.js";
import { ANY_ID, numberedPatternOf, patternOf } from "./key-pattern.js";

const MAX_NODES = 20_000;
const MAX_DEPTH = 6;
/** More siblings than this that differ only in their digits are one kind. */
const MAX_NUMBERED_NAMES = 8;
/** Beyond this many siblings, a segment is taken for one more id, and keeps a node only if it is heavy. */
const MANY_SIBLINGS = 200;
/** A pattern is rare beside a bare `*` with this many times its keys. */
const RARE_PATTERN = 500;
/** In a flat list, a prefix gets a row apart from its parent's if it has this share of the parent's size or change. */
const MIN_ROW_SHARE = 0.05;

/** The measures of a group of keys. */
export class Weight {
  keys = 0;
  /** Exact. */
  fileBytes = 0;
  estimatedMemoryBytes = 0;
  keysWithoutTtl = 0;

  add(other: Measures, sign = 1): this {
    this.keys += sign * other.keys;
    this.fileBytes += sign * other.fileBytes;
    this.estimatedMemoryBytes += sign * other.estimatedMemoryBytes;
    this.keysWithoutTtl += sign * other.keysWithoutTtl;
    return this;
  }
}

export type Measures = Readonly<Omit<Weight, "add">>;

type Sized = Pick<Measures, "estimatedMemoryBytes">;

export const heaviestFirst = (a: Sized, b: Sized): number => b.estimatedMemoryBytes - a.estimatedMemoryBytes;

export interface Prefix extends Measures {
  /** Ends with the separator, unless it stands for whole keys. */
  readonly prefix: ByteString;
  readonly children: readonly Prefix[];
}

/** The keys under `prefix` that are in no row with a longer one. */
export interface PrefixRow {
  /** Empty for keys that have none. */
  readonly prefix: ByteString;
  readonly now: Measures;
  /** Now, less before. */
  readonly change: Measures;
}

export type Side = "before" | "now";

class Node {
  readonly now = new Weight();
  readonly before = new Weight();
  children: Map<ByteString, Node> | undefined = undefined;
  /** The children that differ only in their digits, by their pattern, until there are too many. */
  numbered: Map<ByteString, ByteString[]> | undefined = undefined;
  hasManyNames = false;

  get bytes(): number {
    return Math.max(this.now.estimatedMemoryBytes, this.before.estimatedMemoryBytes);
  }

  get keys(): number {
    return Math.max(this.now.keys, this.before.keys);
  }

  /** Moves a child's keys, with all that is below them, to the child called `target`. */
  join(segment: ByteString, target: ByteString): void {
    const child = this.children?.get(segment);
    if (child === undefined || segment === target) return;
    this.children?.delete(segment);
    this.adopt(target, child);
  }

  private adopt(segment: ByteString, node: Node): void {
    this.children ??= new Map();
    const known = this.children.get(segment);
    if (known === undefined) this.children.set(segment, node);
    else {
      known.now.add(node.now);
      known.before.add(node.before);
      for (const [name, child] of node.children ?? []) known.adopt(name, child);
    }
  }
}

/** A slice would keep its whole key alive. */
export const copyOf = (text: ByteString): ByteString => toBuffer(text).toString("latin1");

export class PrefixTree {
  /** Whether some figures may be too low. */
  wasPruned = false;
  private readonly root = new Node();
  private nodeCount = 0;

  constructor(private readonly separator: ByteString) {}

  /** `firstSegment` is a start of the key that stays whole, whatever is in it. */
  add(key: ByteString, weight: Measures, side: Side = "now", firstSegment = ""): void {
    let node: Node | undefined = this.root;
    node[side].add(weight);
    if (firstSegment !== "") {
      node = node.children?.get(firstSegment) ?? this.addChild(node, firstSegment);
      node[side].add(weight);
    }
    for (let start = firstSegment.length, depth = 0; node && start < key.length && depth < MAX_DEPTH; depth++) {
      const separatorAt = key.indexOf(this.separator, start);
      const end = separatorAt < 0 ? key.length : separatorAt + this.separator.length;
      const segment = key.slice(start, end);
      node = node.children?.get(segment) ?? this.childFor(node, segment, separatorAt < 0, weight);
      node?.[side].add(weight);
      start = end;
    }
    if (this.nodeCount > MAX_NODES) this.prune();
  }

  /** The tree, with at most `maxChildren` under each prefix, heaviest first. A prefix with one continuation joins it. */
  summarize(maxChildren: number): Prefix {
    this.joinIds(this.root);
    const visit = (start: ByteString, given: Node): Prefix => {
      const [prefix, node] = start === "" ? [start, given] : withContinuation(start, given);
      const children = [...(node.children ?? [])]
        .filter(([, child]) => child.now.keys > 0)
        .sort(([, a], [, b]) => heaviestFirst(a.now, b.now))
        .slice(0, maxChildren);
      return { prefix, ...node.now, children: children.map(([name, child]) => visit(prefix + name, child)) };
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

  /** Every key in exactly one row, so that the rows add up. The heaviest first. */
  rows(): PrefixRow[] {
    this.joinIds(this.root);
    const rows: PrefixRow[] = [];
    const visit = (prefix: ByteString, node: Node): void => {
      const [now, before] = [new Weight().add(node.now), new Weight().add(node.before)];
      for (const [segment, child] of node.children ?? []) {
        if (!standsOut(child, node, node === this.root)) continue;
        now.add(child.now, -1);
        before.add(child.before, -1);
        visit(...withContinuation(prefix + segment, child));
      }
      if (now.keys + before.keys > 0) rows.push({ prefix, now, change: new Weight().add(now).add(before, -1) });
    };
    visit("", this.root);
    return rows.sort((a, b) => heaviestFirst(a.now, b.now));
  }

  private childFor(parent: Node, segment: ByteString, isLast: boolean, weight: Measures): Node | undefined {
    const ending = isLast ? "" : this.separator;
    const name = segment.slice(0, segment.length - ending.length);
    const pattern = patternOf(name, isLast);
    if (pattern !== undefined) return parent.children?.get(pattern + ending) ?? this.addChild(parent, pattern + ending);
    const numbered = numberedPatternOf(name)?.concat(ending);
    const kind = numbered === undefined ? undefined : parent.children?.get(numbered);
    if (kind !== undefined) return kind;
    const isLight = weight.estimatedMemoryBytes * MANY_SIBLINGS < parent.bytes * 2;
    if (isLast && isLight && (parent.children?.size ?? 0) >= MANY_SIBLINGS) return undefined;
    const child = this.addChild(parent, segment);
    if (numbered === undefined) return child;
    parent.numbered ??= new Map();
    const names = [...(parent.numbered.get(numbered) ?? []), copyOf(segment)];
    parent.numbered.set(copyOf(numbered), names);
    if (names.length <= MAX_NUMBERED_NAMES) return child;
    for (const each of names) parent.join(each, copyOf(numbered));
    parent.numbered.delete(numbered);
    return parent.children?.get(numbered);
  }

  private addChild(parent: Node, segment: ByteString): Node {
    const child = new Node();
    parent.children ??= new Map();
    parent.children.set(copyOf(segment), child);
    this.nodeCount++;
    return child;
  }

  /** Joins to the bare `*` what turns out to be an id: one of many light names, or a token that starts like a word. */
  private joinIds(node: Node): void {
    const { children } = node;
    if (children === undefined) return;
    const bareInner = ANY_ID + this.separator;
    const isInner = (segment: ByteString): boolean => segment.endsWith(this.separator);
    node.hasManyNames ||= [...children.keys()].filter(isInner).length > MANY_SIBLINGS;
    for (const [segment, child] of [...children]) {
      const bareSegment = isInner(segment) ? bareInner : ANY_ID;
      const bare = children.get(bareSegment);
      const isRare = bare !== undefined && (child.keys === 1 || child.keys * RARE_PATTERN <= bare.keys);
      const isToken = isRare && segment.includes(ANY_ID) && child.bytes <= bare.bytes;
      const isName = node.hasManyNames && isInner(segment) && child.bytes * MANY_SIBLINGS < node.bytes * 2;
      if (isToken || isName) node.join(segment, bareSegment);
    }
    for (const child of children.values()) this.joinIds(child);
  }

  private prune(): void {
    this.joinIds(this.root);
    const weights: number[] = [];
    const eachChild = (node: Node, keep: (child: Node) => boolean): void => {
      node.numbered = undefined;
      for (const [segment, child] of node.children ?? []) {
        if (keep(child)) eachChild(child, keep);
        else node.children?.delete(segment);
      }
    };
    eachChild(this.root, (child) => weights.push(child.bytes) > 0);
    this.nodeCount = weights.length;
    if (this.nodeCount <= MAX_NODES / 2) return;
    const medianBytes = Float64Array.from(weights).sort()[weights.length >> 1];
    this.nodeCount = 0;
    eachChild(this.root, (child) => child.bytes > medianBytes && ++this.nodeCount > 0);
    this.wasPruned = true;
  }
}

/** Goes down for as long as all the keys go on alike. */
function withContinuation(prefix: ByteString, node: Node): [ByteString, Node] {
  const [[segment, only] = []] = node.children?.size === 1 ? node.children : [];
  const hasAll = only?.now.keys === node.now.keys && only.before.keys === node.before.keys;
  return hasAll ? withContinuation(prefix + segment, only) : [prefix, node];
}

/** A single key stands out only where it is most of the story. */
function standsOut(child: Node, parent: Node, isTopLevel: boolean): boolean {
  const isGroup = child.keys > 1;
  if (isTopLevel && (isGroup || child.children !== undefined)) return true;
  const share = isGroup || isTopLevel ? MIN_ROW_SHARE : 0.5;
  const changeOf = ({ now, before }: Node, measure: keyof Measures): number => Math.abs(now[measure] - before[measure]);
  const hasShareOf = (measure: keyof Measures): boolean => changeOf(child, measure) > share * changeOf(parent, measure);
  return (
    child.bytes > share * parent.bytes ||
    hasShareOf("estimatedMemoryBytes") ||
    (isGroup && hasShareOf("keysWithoutTtl"))
  );
}
