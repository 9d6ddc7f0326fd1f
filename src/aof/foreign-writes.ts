/**
 * Recognises where Redis has written on behind something torn.
 *
 * Redis cuts a torn batch at its last whole command, leaves the header, and appends. That fails the checksum just as a
 * hole in the batch does, yet one must be loaded and the other never. Redis always starts with SELECT and a command,
 * whereas a SELECT of ours always ends its batch, and that tells them apart.
 */
import { RespError, RespReader } from "../resp/reader.js";

/** How far beyond a bad batch `judgeBadBatch` wants to see. */
export const MARGIN_BYTES = 64 * 1024;

export const TIME_STAMP = /^#TS:(\d{1,12})$/;

/** The comment lines that a batch of ours may begin with. */
export const LEAD_LINE = /^#(?:TS|PREV|ID|AFTER):[\da-f]{1,16}$/;

/** Half a line of ours, which Redis leaves in place, joined to the first line that it then wrote. */
export const JOINED_LINE =
  /^#(?:C|CR|T|P|PR|PRE|I|A|AF|AFT|AFTE|(?:CRC|TS|PREV|ID|AFTER)[:\da-f]*)?\r?(\*[12]|#TS:\d{1,12})$/;

const ARRAY_MARK = 0x2a;

/**
 * `bytes` start where the batch does. "continued": another writer took over inside it.
 * "followed": it is all there, and another writer went on after it. "ours": there is no sign of anyone else.
 */
export function judgeBadBatch(bytes: Buffer, batchBytes: number): "continued" | "followed" | "ours" {
  if (bytes.toString("latin1", batchBytes, batchBytes + 5) === "#CRC:") return "ours";
  const resp = new RespReader();
  resp.push(bytes);
  try {
    for (let item = resp.next(); item !== undefined; item = resp.next()) {
      if (item === "line" && JOINED_LINE.test(resp.arg(0))) return "continued";
      if (item === "line" && !LEAD_LINE.test(resp.arg(0))) break;
      if (resp.offsetBytes === batchBytes) return "followed";
      if (resp.endOffsetBytes > batchBytes) return "continued";
      const isSelect = item === "command" && resp.argCount === 2 && resp.argIs(0, "SELECT");
      if (isSelect && resp.unread()[0] === ARRAY_MARK) return "continued";
    }
  } catch (error) {
    if (!(error instanceof RespError)) throw error;
  }
  return "ours";
}
