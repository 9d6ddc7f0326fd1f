/**
 * The keys that namespaces use. This is a released format, which docs/namespaces.md describes.
 *
 *   ebb:NAME:KEY   an entry
 *   ebb-tag:TAG    the record of a tag
 *   ebb-journal    the tags that were invalidated while loads were under way
 *
 * NAME is percent-encoded where it holds a colon, so that no namespace's prefix begins another's, and where it holds a
 * brace, which would put all its entries in one slot of a Cluster.
 */
import { type ByteString, toByteString, toText } from "../base/bytes.js";

const ENTRY_PREFIX = "ebb:";
const TAG_PREFIX = "ebb-tag:";
export const JOURNAL_KEY = "ebb-journal";

/** What the keys of a namespace's entries begin with, as text. */
export const entryPrefixOf = (name: string): string => `${ENTRY_PREFIX}${name.replace(/[%:{}]/g, encodeURIComponent)}:`;

export const tagKeyOf = (tag: string): ByteString => TAG_PREFIX + toByteString(tag);

/** No such key is ever stored. `clear()` deletes it all the same, which cancels the namespace's loads in every process. */
export const clearingKeyOf = (name: string): ByteString => toByteString(entryPrefixOf(name).slice(0, -1));

export const prefixClearedBy = (key: ByteString): ByteString | undefined =>
  key.startsWith(ENTRY_PREFIX) && !key.includes(":", ENTRY_PREFIX.length) ? `${key}:` : undefined;

/** The namespace that a key is an entry of, with the prefix of all its keys. Undefined for any other key. */
export function namespaceOfKey(key: ByteString): { name: string; prefix: ByteString } | undefined {
  const end = key.startsWith(ENTRY_PREFIX) ? key.indexOf(":", ENTRY_PREFIX.length) : -1;
  if (end <= ENTRY_PREFIX.length) return undefined;
  const name = toText(key.slice(ENTRY_PREFIX.length, end)).replace(/%(25|3A|7B|7D)/g, decodeURIComponent);
  return { name, prefix: key.slice(0, end + 1) };
}

/** Whether a key is one of the records that tags need. */
export const isTagRecord = (key: ByteString): boolean => key.startsWith(TAG_PREFIX) || key === JOURNAL_KEY;
