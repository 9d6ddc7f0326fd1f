import type { Socket } from "node:net";
import { hostAndPort } from "../resp/redis-url.js";

/** The two ends of a connection, noted while the socket still knows them. */
export interface Peer {
  readonly host: string;
  /** "host:port", or "path:0" for a Unix socket. */
  readonly address: string;
  readonly localAddress: string;
  /** Whether it came by loopback or a Unix socket. */
  readonly isLocal: boolean;
}

export const isLoopback = (host: string): boolean => /^(?:(?:::ffff:)?127(?:\.\d{1,3}){3}|::1)$/i.test(host);

export function peerOf(socket: Socket, unixPath: string | undefined): Peer {
  if (unixPath !== undefined) {
    return { host: unixPath, address: `${unixPath}:0`, localAddress: `${unixPath}:0`, isLocal: true };
  }
  const { remoteAddress = "?", remotePort = 0, localAddress = "?", localPort = 0 } = socket;
  return {
    host: remoteAddress,
    address: hostAndPort(remoteAddress, remotePort),
    localAddress: hostAndPort(localAddress, localPort),
    isLocal: isLoopback(remoteAddress),
  };
}
