/** The kinds of setting that have a small syntax of their own. */

import { hostAndPort } from "../resp/redis-url.js";
import { type Kind, oneWord, parseBytes, parseInteger } from "./kinds.js";
import { parseMasterUrl, readMasterUrl } from "./master-url.js";

/** A save is due once `changes` writes have been made and `seconds` have passed since the last one. */
export interface SavePoint {
  readonly seconds: number;
  readonly changes: number;
}

/** A client is dropped once its unsent replies reach `hardBytes`, or stay over `softBytes` for `softSeconds`. 0 is no limit. */
export interface OutputBufferLimit {
  readonly hardBytes: number;
  readonly softBytes: number;
  readonly softSeconds: number;
}

export type OutputBufferLimits = Record<"normal" | "replica" | "pubsub", OutputBufferLimit>;

const isAtLeast = (value: number | undefined, min: number): value is number => value !== undefined && value >= min;

export const savePoints: Kind<readonly SavePoint[] | undefined> = {
  accepts: 'pairs of seconds and changes, such as "3600 1 300 100", or "" for none',
  refusal: () => "Invalid save parameters",
  isList: true,
  parse(words) {
    const value: SavePoint[] = [];
    for (let at = 0; at < words.length; at += 2) {
      const seconds = parseInteger(words[at]);
      const changes = parseInteger(words[at + 1] ?? "");
      if (!isAtLeast(seconds, 1) || !isAtLeast(changes, 0)) return undefined;
      value.push({ seconds, changes });
    }
    return { value };
  },
  wordsOf(option) {
    if (option === false) return [];
    if (!Array.isArray(option)) return undefined;
    return option.flatMap((point?: Partial<SavePoint>) => [String(point?.seconds), String(point?.changes)]);
  },
  format: (points = []) => points.map(({ seconds, changes }) => `${seconds} ${changes}`).join(" "),
};

export const addresses: Kind<readonly string[]> = {
  accepts: 'one or more addresses, such as "127.0.0.1 -::1", where "-" marks one that may be unavailable',
  isList: true,
  parse: (words) => (words.every((word) => /^[\w.:*%-]+$/.test(word)) ? { value: words } : undefined),
  wordsOf: (option) => (Array.isArray(option) && option.every((each) => typeof each === "string") ? option : undefined),
  format: (value) => value.join(" "),
};

export const outputBufferLimits: Kind<OutputBufferLimits> = {
  accepts: 'a class (normal, replica or pubsub), hard bytes, soft bytes and soft seconds, such as "pubsub 32mb 8mb 60"',
  isList: true,
  parse(words, current) {
    if (words.length === 0 || words.length % 4 !== 0) return undefined;
    const value = { ...current };
    for (let at = 0; at < words.length; at += 4) {
      const clientClass = words[at].toLowerCase().replace(/^slave$/, "replica");
      const hardBytes = parseBytes(words[at + 1]);
      const softBytes = parseBytes(words[at + 2]);
      const softSeconds = parseInteger(words[at + 3]);
      if (!Object.hasOwn(value, clientClass)) return undefined;
      if (hardBytes === undefined || softBytes === undefined || !isAtLeast(softSeconds, 0)) return undefined;
      value[clientClass as keyof OutputBufferLimits] = { hardBytes, softBytes, softSeconds };
    }
    return { value };
  },
  wordsOf: (option) => (typeof option === "object" && option !== null ? limitsAsWords(option) : undefined),
  format: (value) => limitsAsWords(value).join(" ").replace("replica", "slave"),
};

const limitsAsWords = (limits: Partial<OutputBufferLimits>): string[] =>
  Object.entries(limits).flatMap(([clientClass, limit]) =>
    [clientClass, limit?.hardBytes, limit?.softBytes, limit?.softSeconds].map(String),
  );

/** From a command's real name to its new one, both in upper case. The new name "" means that it is turned off. */
export type Renames = Readonly<Record<string, string>>;

export const upperCaseAscii = (name: string): string => name.replace(/[a-z]+/g, (letters) => letters.toUpperCase());

/** Each line adds to the ones before it. */
export const renames: Kind<Renames> = {
  accepts: 'pairs of a command and its new name, such as SET PUT ({ SET: "PUT" } as an option), with no new name twice',
  isList: true,
  parse(words, current) {
    if (words.length % 2 !== 0) return undefined;
    const value = { ...current };
    for (let at = 0; at < words.length; at += 2) {
      if (!/^[a-z][\w.-]*$/i.test(words[at])) return undefined;
      value[words[at].toUpperCase()] = upperCaseAscii(words[at + 1]);
    }
    const newNames = Object.values(value).filter((name) => name !== "");
    return new Set(newNames).size === newNames.length ? { value } : undefined;
  },
  wordsOf(option) {
    if (Object.prototype.toString.call(option) !== "[object Object]") return undefined;
    const words = Object.entries(option as object).flat();
    return words.every((word) => typeof word === "string") ? words : undefined;
  },
  format: (value) => Object.entries(value).flat().join(" "),
};

const EVENT_CLASSES = "g$lshzxetd";

/** Kept in the order that Redis prints them. Redis 7.0 leaves out an "n" beside "A", though it is in force. */
export const eventLetters: Kind<string> = {
  ...oneWord('letters out of Ag$lshzxeKEtmdna, such as "Ex"', (word) => {
    if (!/^[Ag$lshzxeKEtmdna]*$/.test(word)) return undefined;
    const hasAll = word.includes("A") || [...EVENT_CLASSES].every((letter) => word.includes(letter));
    const others = [...`${hasAll ? "" : `${EVENT_CLASSES}a`}nKEm`].filter((letter) => word.includes(letter));
    return (hasAll ? "A" : "") + others.join("");
  }),
  refusal: () => "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.",
};

/** Parsed to a URL, whichever way it was given. Shown without its password. */
export const masterAddress: Kind<string | undefined> = {
  accepts: 'a URL such as redis://host:6379 (rediss:// for TLS), or a host and a port, or "no one"',
  isList: true,
  parse(words) {
    if (words.length === 0 || words.join(" ").toLowerCase() === "no one") return { value: undefined };
    const [first, port] = words;
    if (words.length > 2 || (port !== undefined && parseInteger(port) === undefined)) return undefined;
    const address = port === undefined ? first : hostAndPort(first, Number(port));
    const value = address.includes("://") ? address : `redis://${address}`;
    return readMasterUrl(value) && { value };
  },
  format(value) {
    if (value === undefined) return "";
    const { host, port } = parseMasterUrl(value);
    return `${host} ${port}`;
  },
};
