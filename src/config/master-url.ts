import { ConfigError } from "../base/errors.js";
import { ENCODING_HINT, splitUrl } from "../resp/redis-url.js";

export interface MasterAddress {
  /** With any password, so never for a message. */
  readonly url: string;
  readonly host: string;
  readonly port: number;
  readonly isTls: boolean;
  readonly user: string | undefined;
  readonly password: string | undefined;
}

/** Undefined for a bad one. A replica copies every database, so what follows the port is passed over. */
export function readMasterUrl(url: string): MasterAddress | undefined {
  try {
    // Like the URL standard, take a URL object too, and drop tabs and line ends.
    const { addresses, isSentinel, usesTls, username, password } = splitUrl(String(url).replace(/[\t\r\n]/g, ""));
    if (isSentinel || addresses.length > 1) return undefined;
    // A lone word is the password, on whichever side of a colon it stands.
    return { url, ...addresses[0], isTls: usesTls, user: password && username, password: password ?? username };
  } catch (error) {
    if (error instanceof ConfigError) return undefined;
    throw error;
  }
}

export function parseMasterUrl(url: string): MasterAddress {
  const master = readMasterUrl(url);
  if (master !== undefined) return master;
  throw new ConfigError(
    `A master's address must look like redis://[[user]:password@]host[:port], or rediss:// for TLS. ${ENCODING_HINT}`,
  );
}
