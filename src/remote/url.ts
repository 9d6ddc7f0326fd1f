/**
 * Connection URLs. `new URL` cannot take a list of hosts, and its error carries the whole input.
 * No message here quotes any part of a URL that failed to parse: a stray character can put the password in any part.
 */

import { kindOf } from "../api/arguments.js";
import { ConfigError } from "../base/errors.js";
import { hostAndPort } from "../server/peer.js";

export interface TcpAddress {
  readonly host: string;
  readonly port: number;
}

export type Address = TcpAddress | { readonly path: string };

export interface Target {
  readonly addresses: readonly Address[];
  readonly usesTls: boolean;
  /** Undefined where the URL names none. */
  readonly db: number | undefined;
  /** The master's name, where the addresses are those of sentinels. */
  readonly masterName?: string;
  readonly username?: string;
  readonly password?: string;
  readonly sentinelUsername?: string;
  readonly sentinelPassword?: string;
}

/** The credentials end at the last `@` before the path, so that a password may hold one. */
const URL_PARTS = /^(?:redis|valkey)(s?)(\+sentinel)?:\/\/(?:([^/?#]*)@)?([^/?#]*)(?:\/([^?#]*))?(?:\?([^#]*))?$/i;
const UNIX_URL_PARTS = /^(?:redis|valkey)\+unix:\/\/(?:([^/?#]*)@)?(\/[^@?#]+)(?:\?db=(\d{1,9}))?$/i;
const ADDRESS = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;
const ENCODING_HINT = "In a password, write / ? # % as %2F %3F %23 %25.";

const badUrl = (problem: string): ConfigError => new ConfigError(`The URL ${problem}. ${ENCODING_HINT}`);

export function parseTarget(url: string): Target {
  if (typeof url !== "string")
    throw new ConfigError(`Expected a URL such as redis://HOST:PORT, and got ${kindOf(url)}.`);
  if (/^\w+\+unix:/i.test(url.trim())) return parseUnixTarget(url.trim());
  const parts = URL_PARTS.exec(url.trim());
  if (parts === null)
    throw badUrl("must look like redis://HOST:PORT, rediss://HOST:PORT or redis+sentinel://HOST:PORT/NAME");
  const [, tls, sentinel, credentials = "", hosts, path = "", query = ""] = parts;
  if (path.includes("@")) throw badUrl("has an @ after its first /");
  const segments = path.replace(/\/$/, "").split("/");
  const masterName = sentinel ? decoded(segments.shift()) : undefined;
  if (sentinel && masterName === undefined) throw badUrl("must name the master, as in redis+sentinel://HOST:PORT/NAME");
  const db = segments.join("/");
  if (!/^\d{0,9}$/.test(db)) throw badUrl("may end in a database number only, as in redis://HOST:PORT/2");
  return {
    addresses: hosts.split(",").map((host) => parseAddress(host, sentinel ? 26379 : 6379)),
    usesTls: tls !== "",
    db: db === "" ? undefined : Number(db),
    masterName,
    ...parseCredentials(credentials),
    ...parseQuery(query, sentinel ? ["sentinelUsername", "sentinelPassword"] : []),
  };
}

function parseUnixTarget(url: string): Target {
  const parts = UNIX_URL_PARTS.exec(url);
  if (parts === null) throw badUrl("of a Unix socket must look like redis+unix:///PATH, with any database as ?db=N");
  const [, credentials = "", path, db] = parts;
  return {
    addresses: [{ path: decoded(path) as string }],
    usesTls: false,
    db: db === undefined ? undefined : Number(db),
    ...parseCredentials(credentials),
  };
}

/** With no colon, redis-cli reads the credentials as a password. */
function parseCredentials(credentials: string): Pick<Target, "username" | "password"> {
  const colon = credentials.indexOf(":");
  return {
    username: decoded(credentials.slice(0, Math.max(colon, 0))),
    password: decoded(credentials.slice(colon + 1)),
  };
}

function parseAddress(text: string, defaultPort: number): TcpAddress {
  const parts = ADDRESS.exec(text);
  const port = Number(parts?.[3] ?? defaultPort);
  if (parts === null || port < 1 || port > 65535) throw badUrl("needs a host, and any port must be from 1 to 65535");
  return { host: parts[1] ?? parts[2], port };
}

function parseQuery(query: string, names: readonly string[]): Record<string, string | undefined> {
  const values: Record<string, string | undefined> = {};
  for (const parameter of query === "" ? [] : query.split("&")) {
    const [name, ...value] = parameter.split("=");
    if (!names.includes(name)) throw badUrl(`takes no ?parameters${names.length ? ` but ${names.join(" and ")}` : ""}`);
    values[name] = decoded(value.join("="));
  }
  return values;
}

function decoded(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw badUrl("has a % that starts no valid escape");
  }
}

export function describeAddress(address: Address): string {
  return "path" in address ? address.path : hostAndPort(address.host, address.port);
}

/** The addresses, for messages. It holds no credentials. */
export const describeTarget = ({ addresses }: Target): string => addresses.map(describeAddress).join(",");
