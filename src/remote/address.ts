import type { Address } from "../resp/redis-url.js";
import { hostAndPort } from "../resp/redis-url.js";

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
