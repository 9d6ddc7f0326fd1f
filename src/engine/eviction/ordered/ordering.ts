import type { History } from "./history.js";
import type { Node, Nodes } from "./nodes.js";

/**
 * All that an exact policy has to decide. It sees nodes, never keys or tables, and must not keep a node's number
 * from one call to the next outside a queue. Its parts are shares of the keys held, since a limit in bytes
 * gives no fixed capacity.
 */
export interface Ordering {
  /** What it remembers of keys that have left. The caller sizes and frees these. */
  readonly histories: readonly History[];
  /** Must put the node in a queue. */
  added(node: Node, keyHash: number): void;
  accessed(node: Node): void;
  /** The key is being evicted, deleted or expired. The caller takes it out of its queue. */
  leaving(node: Node, keyHash: number): void;
  /** The node to evict so that one more fits, or 0 if it has none. */
  victim(): Node;
  /** 0 to 255: what `adopt` needs to put the key back in its place after a restart. */
  standingOf(node: Node): number;
  /** Must put the node in a queue. Nodes come in the order of their last use. */
  adopt(node: Node, standing: number): void;
  /** For one that counts uses, so that the counts can be shown and saved. */
  readonly frequencies?: {
    of(node: Node): number;
    restore(node: Node, frequency: number): void;
  };
}

export type OrderingClass = new (nodes: Nodes) => Ordering;
