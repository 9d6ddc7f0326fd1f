/**
 * The keys of entries, `ebb:NAME:KEY`. This is a released format, which docs/design.md describes.
 *
 * NAME is percent-encoded where it holds a colon, so that no namespace's prefix begins another's, and where it holds a
 * brace, which would put all its entries in one slot of a Cluster.
 */
import * as lazyCrypto from "node:crypto";
import { type ByteString, toByteString, toText } from "../base/bytes.js";
import { INVALIDATIONS_KEY, RECORD_PREFIX } from "../engine/tags/records.js";

const ENTRY_PREFIX = "ebb:";
/** What directories of format 2 have in place of the log of invalidations. It expires by itself. */
const JOURNAL_KEY = "ebb-journal";

/** What the keys of a namespace's entries begin with. */
export const entryPrefixOf = (name: string): ByteString =>
  `${ENTRY_PREFIX}${toByteString(name).replace(/[%:{}]/g, encodeURIComponent)}:`;

/** No such key is ever stored. `clear()` deletes it all the same, which cancels the namespace's loads in every process. */
export const clearingKeyOf = (prefix: ByteString): ByteString => prefix.slice(0, -1);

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
export const isTagRecord = (key: ByteString): boolean =>
  key.startsWith(RECORD_PREFIX) || key === INVALIDATIONS_KEY || key === JOURNAL_KEY;

const TOKEN_BYTES = 9;
const TOKEN_LENGTH = (TOKEN_BYTES / 3) * 4;
let randomPool = "";

/** Drawn in bulk, since a call for random bytes costs as much as a write. */
export function newToken(): string {
  if (randomPool === "") randomPool = lazyCrypto.randomBytes(TOKEN_BYTES * 256).toString("base64url");
  const token = randomPool.slice(0, TOKEN_LENGTH);
  randomPool = randomPool.slice(TOKEN_LENGTH);
  return token;
}
