import type { ByteString } from "../../base/bytes.js";
import { showBytes } from "./safe-text.js";

const LOADED_BY: Readonly<Record<number, string>> = {
  7: "Redis 3.2 or later, and Valkey",
  8: "Redis 4 or later, and Valkey",
  9: "Redis 5 or later, and Valkey",
  10: "Redis 7.0 or later, and Valkey",
  11: "Redis 7.2 or later, and Valkey",
  12: "Redis 7.4 or later, not Valkey",
  13: "Redis 8.6 or later, not Valkey",
  14: "Redis 8.8 or later, not Valkey",
  80: "Valkey 9 or later, not Redis",
};

export const describeVersion = (version: number): string =>
  `RDB version ${version}, for ${LOADED_BY[version] ?? (version < 7 ? "Redis 2.6 or later, and Valkey" : "a server newer than ebbdb knows")}`;

/** Who wrote an RDB. The others give a `redis-ver` too, so it comes last. */
export function originOf(aux: ReadonlyMap<ByteString, ByteString>): string | undefined {
  for (const name of ["ebbdb", "Valkey", "Redis"]) {
    const version = aux.get(`${name.toLowerCase()}-ver`);
    if (version !== undefined) return `${name} ${showBytes(version, 40)}`;
  }
  return undefined;
}

export interface Writer {
  readonly isValkey: boolean;
  readonly major: number;
  readonly minor: number;
}

/** The server that wrote an RDB. A file that names none, like one of ours, counts as Redis 7.0's. */
export function writerOf(aux: ReadonlyMap<ByteString, ByteString>): Writer {
  const stated = aux.has("ebbdb-ver") ? undefined : (aux.get("valkey-ver") ?? aux.get("redis-ver"));
  const [, major = 7, minor = 0] = /^(\d+)\.(\d+)/.exec(stated ?? "") ?? [];
  return { isValkey: stated !== undefined && aux.has("valkey-ver"), major: Number(major), minor: Number(minor) };
}

export const isAtLeast = (writer: Writer, major: number, minor: number): boolean =>
  writer.major > major || (writer.major === major && writer.minor >= minor);

export const isAtLeastRedis = (writer: Writer, major: number, minor: number): boolean =>
  !writer.isValkey && isAtLeast(writer, major, minor);
