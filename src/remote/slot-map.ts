/** Which master has each slot of a Cluster, as CLUSTER SLOTS and MOVED have told. */

import { SLOT_COUNT } from "../resp/key-slot.js";
import type { Address } from "../resp/redis-url.js";
import type { Connection } from "./connection.js";
import type { Dialer } from "./dialer.js";
import { ConnectionError } from "./link.js";
import type { Topology } from "./topology.js";
import { announcedBy, nameOf, withoutRepeats } from "./topology.js";

type NodeReply = [host: string | null, port: number];

interface SlotRange {
  readonly first: number;
  readonly last: number;
  readonly master: Address;
  readonly replicas: Address[];
}

export class SlotMap implements Topology {
  readonly kind = "cluster";
  readonly #dialer: Dialer;
  readonly #seeds: readonly Address[];
  readonly #owners = new Array<Address | undefined>(SLOT_COUNT);
  #ranges: SlotRange[] = [];
  /** Calls without keys go to the first, so that one SCAN's cursors all meet one server. */
  #masters: Address[] = [];
  #refreshCount = 0;

  constructor(dialer: Dialer, seeds: readonly Address[]) {
    this.#dialer = dialer;
    this.#seeds = seeds;
  }

  /** For a slot that nobody has, any master will say so. */
  masterOf(slot: number | undefined): Address {
    return (slot === undefined ? undefined : this.#owners[slot]) ?? this.#masters[0];
  }

  masters(): Address[] {
    return [...this.#masters];
  }

  slotsOf(master: Address): [first: number, last: number][] {
    const ranges = this.#ranges.filter((range) => nameOf(range.master) === nameOf(master));
    return ranges.map(({ first, last }) => [first, last]);
  }

  isWorthAwaiting(address: Address): boolean {
    return this.#ranges.some(({ master, replicas }) => replicas.length > 0 && nameOf(master) === nameOf(address));
  }

  onLost(address: Address): void {
    if (nameOf(this.#masters[0]) === nameOf(address)) this.#masters.push(...this.#masters.splice(0, 1));
  }

  onMoved(slot: number, owner: Address): void {
    this.#owners[slot] = owner;
  }

  /** Each time another node is asked first, so that one with an outdated view cannot keep us in it. */
  async refresh(): Promise<void> {
    const replicas = this.#ranges.flatMap((range) => range.replicas);
    const nodes = withoutRepeats([...this.#masters, ...replicas, ...this.#seeds]);
    nodes.push(...nodes.splice(0, this.#refreshCount++ % nodes.length));
    await this.#dialer.askAny(nodes, readRanges).then((ranges) => this.#adopt(ranges));
  }

  async learnFrom(node: Connection): Promise<void> {
    this.#adopt(await readRanges(node));
  }

  watch(): () => void {
    return () => {};
  }

  #adopt(ranges: SlotRange[]): void {
    this.#ranges = ranges;
    this.#owners.fill(undefined);
    for (const { first, last, master } of ranges) this.#owners.fill(master, first, last + 1);
    const masters = ranges.map(({ master }) => master);
    const names = new Set(masters.map(nameOf));
    this.#masters = withoutRepeats([...this.#masters.filter((known) => names.has(nameOf(known))), ...masters]);
  }
}

async function readRanges(node: Connection): Promise<SlotRange[]> {
  const reply = (await node.ask("CLUSTER", "SLOTS")) as [number, number, ...NodeReply[]][];
  if (reply.length === 0) throw new ConnectionError("no slot has a master");
  return reply.map(([first, last, ...nodes]) => {
    const [master, ...replicas] = nodes.map(([host, port]) => announcedBy(node.address, host, port));
    return { first, last, master, replicas };
  });
}
