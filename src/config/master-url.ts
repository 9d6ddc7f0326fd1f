import { ConfigError } from "../base/errors.js";

export interface MasterAddress {
  /** With any password, so never for a message. */
  readonly url: string;
  readonly host: string;
  readonly port: number;
  readonly isTls: boolean;
  readonly user: string | undefined;
  readonly password: string | undefined;
}

const DEFAULT_PORT = 6379;

/** A name or an IP address, which is safe in a line of INFO. */
export const isHostName = (text: string): boolean => /^(?:[\w.-]{1,255}|[\da-f.]*:[\da-f.]*:[\da-f.:]*)$/i.test(text);

/** Undefined for a bad one. */
export function readMasterUrl(url: string): MasterAddress | undefined {
  try {
    const { protocol, hostname, port, username, password } = new URL(url);
    const host = hostname.replace(/^\[(.*)\]$/, "$1");
    if (/^rediss?:$/.test(protocol) && isHostName(host) && port !== "0") {
      return {
        url,
        host,
        port: port === "" ? DEFAULT_PORT : Number(port),
        isTls: protocol === "rediss:",
        // As with redis-cli, a lone word before the "@" is the password.
        user: (password && decodeURIComponent(username)) || undefined,
        password: decodeURIComponent(password || username) || undefined,
      };
    }
  } catch {
    // Node's own error would quote the password.
  }
  return undefined;
}

export function parseMasterUrl(url: string): MasterAddress {
  const master = readMasterUrl(url);
  if (master !== undefined) return master;
  throw new ConfigError(
    "A master's address must look like redis://[[user]:password@]host[:port], or rediss:// for TLS.",
  );
}
