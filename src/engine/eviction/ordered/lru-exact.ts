/** The key that has gone unused for longest, exactly. */
import { type Node, NodeList, type Nodes } from "./nodes.js";
import type { Ordering } from "./ordering.js";

export class ExactLru implements Ordering {
  readonly histories = [];
  private readonly byLastUse: NodeList;

  constructor(nodes: Nodes) {
    this.byLastUse = new NodeList(nodes);
  }

  added(node: Node): void {
    this.byLastUse.add(node);
  }

  accessed(node: Node): void {
    this.byLastUse.take(node);
  }

  leaving(): void {}

  standingOf(): number {
    return 0;
  }

  adopt(node: Node): void {
    this.byLastUse.add(node);
  }

  victim(): Node {
    return this.byLastUse.oldest;
  }
}
