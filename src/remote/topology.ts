/** Where the servers are. */
import { type Address, hostAndPort } from "../resp/redis-url.js";

/** Which server takes the writes: a fixed one, the one that the sentinels name, or a Cluster slot's master. */
export interface Topology {
  readonly kind: "single" | "sentinel" | "cluster";
  /** Undefined until the next `refresh()`. */
  masterOf(slot: number | undefined): Address | undefined;
  masters(): Address[];
  /** Whether calls should wait for this server, or for its successor, when it cannot be reached. */
  isWorthAwaiting(address: Address): boolean;
  /** The connection to a server ended, or could not be opened. */
  onLost(address: Address): void;
  /** Asks again. Rejects with a ConnectionError if nobody answers, and then keeps what it knew. */
  refresh(): Promise<void>;
  /** Calls `onNews` when it hears of a change unasked, until the function that it returns is called. */
  watch(onNews: () => void): () => void;
}

export const singleServer = (address: Address): Topology => ({
  kind: "single",
  masterOf: () => address,
  masters: () => [address],
  isWorthAwaiting: () => true,
  onLost: () => {},
  refresh: async () => {},
  watch: () => () => {},
});

/** For messages, and to tell servers apart. It holds no credentials. */
export const nameOf = (address: Address): string =>
  "path" in address ? address.path : hostAndPort(address.host, address.port);

/** An address as the servers write one: `HOST:PORT`, with no brackets around IPv6, and no host for "where you are". */
export function readAddress(text: string, sender: Address): Address {
  const colon = text.lastIndexOf(":");
  return announcedBy(sender, text.slice(0, colon), Number(text.slice(colon + 1)));
}

export function announcedBy(sender: Address, host: string | null, port: number): Address {
  const isUnknown = !host || host === "?";
  return { host: isUnknown ? ("host" in sender ? sender.host : "localhost") : host, port };
}

export const withoutRepeats = (addresses: readonly Address[]): Address[] => [
  ...new Map(addresses.map((address) => [nameOf(address), address])).values(),
];
