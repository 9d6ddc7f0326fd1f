/** Turns the options of `listen()` and the settings into a list of sockets, and refuses what is unsafe before any is opened. */
import { ConfigError } from "../base/errors.js";
import type { Settings } from "../config/settings.js";
import type { ListenOptions } from "../store/network.js";
import { isLoopback } from "./peer.js";

export interface BindAddress {
  readonly host: string;
  /** Redis's "-" prefix: skip the address if the machine does not have it. */
  readonly isOptional: boolean;
}

export interface ListenPlan {
  readonly addresses: readonly BindAddress[];
  /** 0 takes a free port. */
  readonly port: number | undefined;
  readonly tlsPort: number | undefined;
  readonly unixsocket: string | undefined;
}

const OPTION_NAMES: readonly string[] = ["port", "tlsPort", "unixsocket", "bind", "requirepass"];
const HOST_ALIASES = new Map([
  ["*", "0.0.0.0"],
  ["::*", "::"],
  ["localhost", "127.0.0.1"],
]);
const WINDOWS_PIPE = /^[\\/]{2}[.?][\\/]pipe[\\/]./i;

function checkShape(options: ListenOptions): void {
  if (typeof options !== "object" || options === null) {
    throw new ConfigError("listen() takes an object of options, such as { port: 6380 }.");
  }
  const unknown = Object.keys(options).find((name) => !OPTION_NAMES.includes(name));
  if (unknown !== undefined) {
    throw new ConfigError(`listen() has no option ${JSON.stringify(unknown)}. It takes ${OPTION_NAMES.join(", ")}.`);
  }
  for (const name of ["port", "tlsPort"] as const) {
    const port = options[name] ?? 0;
    if (!Number.isInteger(port) || port < 0 || port > 65_535) {
      throw new ConfigError(`The option ${name} of listen() must be a whole number from 0 to 65535.`);
    }
  }
  for (const name of ["unixsocket", "requirepass", "bind"] as const) {
    const values = options[name] === undefined ? [] : name === "bind" ? [options.bind].flat() : [options[name]];
    if (values.some((value) => typeof value !== "string" || value === "")) {
      throw new ConfigError(`The option ${name} of listen() must be a string that is not empty.`);
    }
  }
}

function parseAddress(word: string): BindAddress {
  const host = word.replace(/^-/, "");
  return { host: HOST_ALIASES.get(host.toLowerCase()) ?? host, isOptional: host !== word };
}

function checkSocketPath(path: string, platform: NodeJS.Platform): void {
  if (platform === "win32") {
    if (WINDOWS_PIPE.test(path)) return;
    throw new ConfigError(
      "On Windows, unixsocket must name a pipe, such as \\\\.\\pipe\\ebbdb, and not a file. Name a pipe, or use port.",
    );
  }
  // The system would cut a longer path short, and listen somewhere else.
  const maxBytes = platform === "linux" ? 107 : 103;
  if (Buffer.byteLength(path) > maxBytes) {
    throw new ConfigError(`The unixsocket path is longer than the system's limit of ${maxBytes} bytes.`);
  }
}

export function planListening(
  options: ListenOptions,
  settings: Readonly<Settings>,
  platform = process.platform,
): ListenPlan {
  checkShape(options);
  const namesSockets = (options.port ?? options.tlsPort ?? options.unixsocket) !== undefined;
  // In the settings, as in redis.conf, port 0 is no port.
  const { port, tlsPort, unixsocket } = namesSockets
    ? options
    : { port: settings.port || undefined, tlsPort: settings.tlsPort || undefined, unixsocket: settings.unixsocket };
  const words = (port ?? tlsPort) === undefined ? [] : [options.bind ?? settings.bind].flat();
  const addresses = words.flatMap((word) => word.split(" ").filter(Boolean)).map(parseAddress);
  if (addresses.length === 0 && unixsocket === undefined) {
    throw new ConfigError("There is nothing to listen on. Set port or tls-port, with bind, or set unixsocket.");
  }
  const exposed = addresses.find(({ host }) => !isLoopback(host));
  if (exposed !== undefined && !(options.requirepass ?? settings.requirepass)) {
    throw new ConfigError(
      `Listening on ${exposed.host} would let other machines in, so it needs a password. Set requirepass, or bind to 127.0.0.1.`,
    );
  }
  if (unixsocket !== undefined) checkSocketPath(unixsocket, platform);
  return { addresses, port, tlsPort, unixsocket };
}
