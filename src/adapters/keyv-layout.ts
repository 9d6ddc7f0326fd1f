/**
 * Where and how the entries of a Keyv are stored. This is a released format. For the namespace N:
 *
 *   N::N:KEY   The usual place. Keyv 4 and 5 pass `N:KEY`. Keyv 6 passes KEY, and has no "keyv" as its default N.
 *   N::KEY     Keyv 5 with `useKeyPrefix: false`, or with no namespace, which is an empty N.
 *   N::N=KEY   The same, where `N::KEY` could be another namespace's: "shop" and "carts::1", or "shop::carts" and "1".
 *
 * The doubled N tells whose a key is. Release 0.1.0 had no third form, and Keyv 6 cannot know how Keyv 5 was set up,
 * so an entry also has former places. They are read after its home, and emptied when it is written.
 *
 * The value is what Keyv's serializer gave. Text is stored as UTF-8.
 */
import { isUtf8 } from "node:buffer";
import { UsageError } from "../base/errors.js";
import { kindOf } from "../store/calls/arguments.js";

export interface Places {
  readonly home: string;
  readonly former: readonly string[];
  /** Where Keyv 5, which never doubles a prefix, put the key `N:KEY`. To Keyv 6 that is the home of KEY. */
  readonly borrowed?: string;
}

const KEYV_5_DEFAULT_NAMESPACE = "keyv";

/** Whether its keys lie under the prefix of a shorter namespace. */
export const isNested = (namespace: string): boolean => /::|:$/.test(namespace);

const isAmbiguous = (namespace: string, key: string): boolean => isNested(namespace) || /::|^:/.test(key);

const hasKeyvPrefix = (namespace: string, key: string): boolean => namespace !== "" && key.startsWith(`${namespace}:`);

/** The namespace that a place names twice, if it does. */
export function ownerOf(place: string): string | undefined {
  for (let end = place.lastIndexOf("::", place.length / 2); end >= 0; end = place.lastIndexOf("::", end - 1)) {
    const namespace = place.slice(0, end);
    if (/[:=]/.test(place.charAt(2 * end + 2)) && place.startsWith(namespace, end + 2)) return namespace;
    if (end === 0) break;
  }
  return undefined;
}

function placesUnderKeyv5(namespace: string, key: string): string[] {
  const plain = `${namespace}::${key}`;
  if (hasKeyvPrefix(namespace, key) || !isAmbiguous(namespace, key)) return [plain];
  const marked = `${namespace}::${namespace}=${key}`;
  return (ownerOf(plain) ?? namespace) === namespace ? [marked, plain] : [marked];
}

export class KeyvLayout {
  /** Those in which it has entries, its own first. */
  readonly namespaces: readonly string[];
  readonly #isKeyv6: boolean;

  constructor(namespace: string | undefined, isKeyv6: boolean) {
    this.namespaces = isKeyv6 && !namespace ? [KEYV_5_DEFAULT_NAMESPACE, ""] : [String(namespace ?? "")];
    this.#isKeyv6 = isKeyv6;
  }

  placesOf(key: string): Places {
    const [own, ...others] = this.namespaces;
    const [first, ...rest] = placesUnderKeyv5(own, key);
    if (!this.#isKeyv6) return { home: first, former: rest };
    const home = `${own}::${own}:${key}`;
    const former = [...rest, ...others.flatMap((namespace) => placesUnderKeyv5(namespace, key))];
    return hasKeyvPrefix(own, key) ? { home, former, borrowed: first } : { home, former: [first, ...former] };
  }

  /** The key, as Keyv would pass it, of a place in one of `namespaces`. */
  keyAt(place: string, namespace: string): string {
    const key = place.slice(namespace.length + 2);
    const inner = key.slice(namespace.length + 1);
    if (key.startsWith(`${namespace}=`) && isAmbiguous(namespace, inner)) return inner;
    return this.#isKeyv6 && hasKeyvPrefix(namespace, key) ? inner : key;
  }
}

export type Serialized = string | Uint8Array;

/** Starts text with lone surrogates, which UTF-8 cannot hold and string compressors make. UTF-16LE follows. */
const UTF16_MARK = Buffer.from("\xff\xfeebbdb:utf16:", "latin1");
const LONE_SURROGATE = /\p{Surrogate}/u;

/** Keyv 6's JSON is stored with a line end after it, which parsers pass over, to tell it from Keyv 5's. */
export const isKeyv5Json = (value: Serialized | undefined): boolean =>
  typeof value === "string" && value.startsWith('{"') && value.endsWith("}");

export function toStored(value: Serialized, isKeyv6: boolean): Serialized {
  if (kindOf(value) === "object" && !ArrayBuffer.isView(value)) {
    throw new UsageError("KeyvStore stores strings and Buffers, and got an object. Leave Keyv's serialization on.");
  }
  if (typeof value !== "string") return value;
  if (LONE_SURROGATE.test(value)) return Buffer.concat([UTF16_MARK, Buffer.from(value, "utf16le")]);
  return isKeyv6 && isKeyv5Json(value) ? `${value}\n` : value;
}

/** Whether reading it as text may have lost bytes. */
export const mayBeBinary = (text: string): boolean => text.includes("\ufffd");

/** Text wherever it can be, since Keyv 5 and 6 deserialize nothing else. */
export function fromStored(bytes: Buffer): Serialized {
  if (UTF16_MARK.equals(bytes.subarray(0, UTF16_MARK.length))) return bytes.toString("utf16le", UTF16_MARK.length);
  return isUtf8(bytes) ? bytes.toString() : bytes;
}
