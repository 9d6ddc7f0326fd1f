/**
 * Redis URLs, for `connect()`, `push` and a replica's master. `new URL` cannot take a list of hosts, and its error
 * carries the whole input. No message here quotes any part of a URL: a stray character can put the password in any part.
 */
import { ConfigError } from "../base/errors.js";

export interface TcpAddress {
  readonly host: string;
  readonly port: number;
}

export type Address = TcpAddress | { readonly path: string };

export interface Credentials {
  readonly username?: string;
  readonly password?: string;
}

/** A URL over TCP, with what follows the hosts left unread. */
export interface UrlParts extends Credentials {
  readonly addresses: readonly TcpAddress[];
  readonly usesTls: boolean;
  readonly isSentinel: boolean;
  /** From the first `/`, `?` or `#` on. */
  readonly tail: string;
}

export interface Target extends Credentials {
  readonly addresses: readonly Address[];
  readonly usesTls: boolean;
  /** Undefined where the URL names none. */
  readonly db: number | undefined;
  /** The master's name, where the addresses are those of sentinels. */
  readonly masterName?: string;
  readonly sentinelUsername?: string;
  readonly sentinelPassword?: string;
}

/** The credentials end at the last `@` before the path, so that a password may hold one. */
const URL_PARTS = /^(?:redis|valkey)(s?)(\+sentinel)?:\/\/(?:([^/?#]*)@)?([^/?#]*)(.*)$/is;
const UNIX_URL_PARTS = /^(?:redis|valkey)\+unix:\/\/(?:([^/?#]*)@)?(\/[^@?#]+)(?:\?db=(\d{1,9}))?$/i;
const ADDRESS = /^(?:\[(.*:.*)\]|([^:]+))(?::(\d*))?$/;
export const ENCODING_HINT = "In a password, write / ? # % as %2F %3F %23 %25.";
const SHAPES = "must look like redis://HOST:PORT, rediss://HOST:PORT or redis+sentinel://HOST:PORT/NAME";

const badUrl = (problem: string): ConfigError => new ConfigError(`The URL ${problem}. ${ENCODING_HINT}`);

/** A name or an IP address, which is safe in a line of INFO. */
export const isHostName = (text: string): boolean => /^(?:[\w.-]{1,255}|[\da-f.]*:[\da-f.]*:[\da-f.:]*)$/i.test(text);

export const hostAndPort = (host: string, port: number): string =>
  host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;

export function splitUrl(url: string): UrlParts {
  const parts = URL_PARTS.exec(url.trim());
  if (parts === null) throw badUrl(SHAPES);
  const [, tls, sentinel, credentials = "", hosts, tail] = parts;
  // An unescaped / ? or # in a password ends the hosts early, and the user's name would be taken for one.
  if (tail.replace(/[?&]sentinel\w+=[^&]*/g, "").includes("@")) throw badUrl("has an @ after its first /, ? or #");
  return {
    addresses: hosts.split(",").map((host) => parseAddress(host, sentinel ? 26379 : 6379)),
    usesTls: tls !== "",
    isSentinel: sentinel !== undefined,
    tail,
    ...parseCredentials(credentials),
  };
}

export function parseTarget(url: string): Target {
  if (typeof url !== "string") {
    throw new ConfigError(`Expected a URL such as redis://HOST:PORT, and got ${url === null ? "null" : typeof url}.`);
  }
  if (/^\w+\+unix:/i.test(url.trim())) return parseUnixTarget(url.trim());
  if (url.includes("#")) throw badUrl(SHAPES);
  const { isSentinel, tail, ...server } = splitUrl(url);
  const [path, ...query] = tail.split("?");
  const segments = path.replace(/^\/|\/$/g, "").split("/");
  const masterName = isSentinel ? decoded(segments.shift()) : undefined;
  if (isSentinel && !masterName) throw badUrl("must name the master, as in redis+sentinel://HOST:PORT/NAME");
  const db = segments.join("/");
  if (!/^\d{0,9}$/.test(db)) throw badUrl("may end in a database number only, as in redis://HOST:PORT/2");
  return {
    ...server,
    db: db === "" ? undefined : Number(db),
    masterName,
    ...parseQuery(query.join("?"), isSentinel ? ["sentinelUsername", "sentinelPassword"] : []),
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
function parseCredentials(credentials: string): Credentials {
  const colon = credentials.indexOf(":");
  return {
    username: decoded(credentials.slice(0, Math.max(colon, 0))),
    password: decoded(credentials.slice(colon + 1)),
  };
}

function parseAddress(text: string, defaultPort: number): TcpAddress {
  const [, bracketed, name = "", portText] = ADDRESS.exec(text) ?? [];
  const host = bracketed ?? name;
  const port = Number(portText || defaultPort);
  if (!isHostName(host) || port < 1 || port > 65535) throw badUrl("needs a host, and any port must be from 1 to 65535");
  return { host, port };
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
