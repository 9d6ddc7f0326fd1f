/** The word syntax that Redis uses for redis.conf, AOF manifests and inline commands. `quoteBytes` writes it. */
import type { ByteString } from "../base/bytes.js";
import { isBlank } from "../base/text-file.js";

const ESCAPED: Record<string, string> = { n: "\n", r: "\r", t: "\t", b: "\b", a: "\x07" };
const HEX_ESCAPE = /^x[\da-fA-F]{2}/;
/** Fewer than the blanks that are skipped between words, as in Redis. */
const WORD_ENDS = " \n\r\t";

/** Undefined if a quote is left open, or a closing quote has something other than a blank after it. */
export function splitWords(line: ByteString): ByteString[] | undefined {
  const words: ByteString[] = [];
  for (let at = 0; ; ) {
    while (at < line.length && isBlank(line[at])) at++;
    if (at === line.length) return words;
    const start = at;
    while (at < line.length && !WORD_ENDS.includes(line[at]) && line[at] !== '"' && line[at] !== "'") at++;
    let word = line.slice(start, at);
    if (line[at] === '"' || line[at] === "'") {
      const quoted = readQuoted(line, at);
      if (quoted === undefined || (quoted.end < line.length && !isBlank(line[quoted.end]))) return undefined;
      word += quoted.bytes;
      at = quoted.end;
    }
    words.push(word);
  }
}

function readQuoted(line: ByteString, quoteAt: number): { bytes: ByteString; end: number } | undefined {
  const quote = line[quoteAt];
  let bytes = "";
  for (let at = quoteAt + 1; at < line.length; at++) {
    const char = line[at];
    if (char === quote) return { bytes, end: at + 1 };
    if (char !== "\\" || at + 1 === line.length || (quote === "'" && line[at + 1] !== "'")) bytes += char;
    else if (HEX_ESCAPE.test(line.slice(at + 1, at + 4))) {
      bytes += String.fromCharCode(Number.parseInt(line.slice(at + 2, at + 4), 16));
      at += 3;
    } else bytes += ESCAPED[line[++at]] ?? line[at];
  }
  return undefined;
}
