/** The list of a multi-part AOF's files. We accept exactly what Redis does, so a manifest that we read, it reads. */
import { isUtf8 } from "node:buffer";
import { type ByteString, quoteBytes, toBuffer, toByteString, toText } from "../base/bytes.js";
import { CorruptFileError } from "../base/errors.js";
import { splitWords } from "../resp/split-words.js";

/** One line of a manifest. */
export interface ManifestEntry {
  /** A file in the manifest's own folder. */
  readonly name: string;
  /** From 1. Bases and incr files count separately. */
  readonly seq: number;
}

/** What a manifest lists. The log is the base, then the incr files in order. */
export interface Manifest {
  /** A snapshot, as an RDB or as commands. */
  readonly base: ManifestEntry | undefined;
  /** The commands since the base. */
  readonly incrs: readonly ManifestEntry[];
  /** Files that a rewrite has replaced, which wait to be deleted. */
  readonly history: readonly ManifestEntry[];
}

export const MAX_MANIFEST_BYTES = 1024 * 1024;
const MAX_LINE_BYTES = 1024;
const NEXT_STEP = "Mend the manifest by hand, with one line `file NAME seq N type b|i` for each file, or restore it.";

/** Throws a CorruptFileError that names `file` and the line. */
export function parseManifest(bytes: Uint8Array, file: string): Manifest {
  let offsetBytes = 0;
  let lineNumber = 1;
  const bad = (problem: string): Error => new CorruptFileError(problem, file, offsetBytes, NEXT_STEP);
  const badLine = (problem: string): Error => bad(`line ${lineNumber} ${problem}`);
  if (bytes.length > MAX_MANIFEST_BYTES) throw bad("the manifest is larger than 1 MiB");
  const text = toByteString(bytes);
  if (/^(?:\xff\xfe|\xfe\xff|.\0.\0|\0.\0.)/s.test(text) && /[^\0]/.test(text)) {
    throw bad("the manifest was saved as UTF-16 or UTF-32, and Redis needs UTF-8");
  }
  if (text.startsWith("\xef\xbb\xbf")) throw bad("the manifest starts with a byte-order mark, which Redis refuses");
  if (text.includes("\r") && !text.includes("\n")) throw bad("the manifest's lines end in CR, and Redis needs LF");

  let base: ManifestEntry | undefined;
  const incrs: ManifestEntry[] = [];
  const history: ManifestEntry[] = [];
  for (let end = 0; offsetBytes < text.length; offsetBytes = end + 1, lineNumber++) {
    end = text.indexOf("\n", offsetBytes);
    if (end < 0) throw badLine("has no line ending, so the manifest may be cut short");
    if (end - offsetBytes >= MAX_LINE_BYTES) throw badLine(`is longer than ${MAX_LINE_BYTES} bytes`);
    if (text[offsetBytes] === "#") continue;
    const { type, ...entry } = parseLine(text.slice(offsetBytes, end), badLine);
    if (type === "h") history.push(entry);
    else if (type === "b" && base !== undefined) throw badLine("lists a second base");
    else if (type === "b") base = entry;
    else if (entry.seq > (incrs.at(-1)?.seq ?? 0)) incrs.push(entry);
    else throw badLine("lists an incr file whose seq is not above the one before");
  }
  offsetBytes = 0;
  if (base === undefined && incrs.length === 0) throw bad("the manifest lists no base and no incr file");
  return { base, incrs, history };
}

function parseLine(line: ByteString, bad: (problem: string) => Error): ManifestEntry & { type: string } {
  const words = splitWords(line);
  if (words === undefined) throw bad("has an unbalanced quote");
  if (words.length === 0) throw bad("is blank, which Redis refuses");
  if (words.length % 2 === 1) throw bad("has an odd number of words");
  const pairs = new Map<string, ByteString>();
  for (let at = 0; at < words.length; at += 2) pairs.set(words[at].toLowerCase(), words[at + 1]);
  const [name, seq, type] = ["file", "seq", "type"].map((key) => {
    const value = pairs.get(key);
    if (value === undefined) throw bad(`has no "${key}"`);
    return value;
  });
  if (/^\.{0,2}$|[/\\\0]/.test(name)) throw bad(`names ${quoteBytes(name)}, which is not a plain file name`);
  if (!isUtf8(toBuffer(name))) throw bad(`names ${quoteBytes(name)}, which is not UTF-8`);
  if (!/^\d{1,15}$/.test(seq) || Number(seq) === 0) throw bad(`has seq ${quoteBytes(seq)}, not a number from 1`);
  if (!/^[bih]/.test(type)) throw bad(`has type ${quoteBytes(type)}, not b, i or h in lower case`);
  return { name: toText(name), seq: Number(seq), type: type[0] };
}

export function formatManifest({ base, incrs, history }: Manifest): Buffer {
  const lines = (entries: readonly ManifestEntry[], type: string): string[] =>
    entries.map(({ name, seq }) => {
      const word = /^[!#-&(-[\]-~]+$/.test(name) ? name : quoteBytes(toByteString(name));
      return `file ${word} seq ${seq} type ${type}\n`;
    });
  return toBuffer([...lines(base ? [base] : [], "b"), ...lines(history, "h"), ...lines(incrs, "i")].join(""));
}

/** The files that make up the log, in the order of loading. */
export const liveEntriesOf = ({ base, incrs }: Manifest): ManifestEntry[] => (base ? [base, ...incrs] : [...incrs]);
