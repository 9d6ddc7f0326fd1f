/**
 * Encodes a short text with one call into Node, where asking whether it is ASCII and writing it would take one each. The
 * result is a whole array, which `set` copies several times as fast as a loop does.
 */
const MAX_SHORT_TEXT_CHARS = 1024;

const utf8 = new TextEncoder();
const encoded = new Uint8Array(3 * MAX_SHORT_TEXT_CHARS);
/** By length, because making a view costs as much as the encoding. */
const views = new Array<Uint8Array | undefined>(encoded.length + 1).fill(undefined);

/** The UTF-8 bytes of `text`, until the next call. Undefined for one that is long, or is not well-formed. */
export function encodeShortText(text: string): Uint8Array | undefined {
  if (text.length > MAX_SHORT_TEXT_CHARS) return undefined;
  const { written } = utf8.encodeInto(text, encoded);
  if (written !== text.length && !text.isWellFormed()) return undefined;
  views[written] ??= encoded.subarray(0, written);
  return views[written];
}
