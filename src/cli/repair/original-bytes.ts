/**
 * Undoes what was done to a file that was saved as text. The file must be one that can seek.
 *
 * Searching such an RDB for sound keys would find keys that never existed, since zeros and short runs of bytes read as
 * records. So it is used only if some way back reads to its end with no fault, and otherwise nothing of it is.
 */
import { startsLikeRdb } from "../../rdb/codec/format.js";
import { parseRdb } from "../../rdb/codec/parser.js";
import { type Findings, problemAt } from "../check/findings.js";
import type { InputFile } from "../input/input-file.js";
import { type TextEncoding, textEncodingOf } from "../input/text-mode.js";
import { isDamage } from "../io/failure.js";
import { Output } from "../io/output.js";
import { restoreLineEnds, withoutAddedReturns } from "./line-ends.js";
import { copying, withTemporaryInput } from "./salvage.js";

const [CR, LF] = [0x0d, 0x0a];
const UNDONE = "That is undone. Other offsets count the bytes as they were.";

/** One guess at what the file held. It can be read many times. */
type Guess = () => AsyncIterable<Buffer>;

export async function* chunksOf(file: InputFile, fromBytes = 0, toBytes = file.sizeBytes ?? 0): AsyncGenerator<Buffer> {
  for (let at = fromBytes; at < toBytes; ) {
    const chunk = (await file.readAt(at)).subarray(0, toBytes - at);
    if (chunk.length === 0) return;
    at += chunk.length;
    yield chunk;
  }
}

/** Runs `work` on the file as it was, which is usually the file itself. Gives false where none of it can be trusted. */
export async function withOriginalBytes(
  file: InputFile,
  name: string,
  findings: Findings,
  work: (original: InputFile) => Promise<void>,
): Promise<boolean> {
  const original = await findOriginalBytes(file, name, findings);
  if (original === "unchanged") await work(file);
  else if (original !== "lost") await withTemporaryInput(copying(original), work);
  return original !== "lost";
}

async function findOriginalBytes(
  file: InputFile,
  name: string,
  findings: Findings,
): Promise<AsyncIterable<Buffer> | "unchanged" | "lost"> {
  const encoding = textEncodingOf(file.head);
  if (encoding === undefined) {
    const guess = (): AsyncIterable<Buffer> => withoutAddedReturns(chunksOf(file));
    if (!startsLikeRdb(file.head) || !(await hasOnlyCrLf(file))) return "unchanged";
    if ((await isSoundRdb(() => chunksOf(file))) || !(await isSoundRdb(guess))) return "unchanged";
    findings.add(problemAt(name, 0, "the file's line ends were converted, as for text"), UNDONE);
    return guess();
  }
  const guesses = guessesAt(file, encoding);
  const best = await (encoding.startsAs === "rdb" ? firstSoundRdb(guesses) : bestFittingLog(guesses));
  const outcome =
    best === undefined ? "Lost: all of it, since that cannot be undone. Copy it again, as bytes." : UNDONE;
  findings.add(problemAt(name, 0, `the file was saved as ${encoding.name} text`), outcome);
  return best?.() ?? "lost";
}

/** Whoever saved it had read the bytes as UTF-8, or as one character each. */
function guessesAt(file: InputFile, { decode }: TextEncoding): Guess[] {
  if (decode === undefined) return [];
  return (["utf8", "latin1"] as const).map(
    (readAs) =>
      async function* () {
        for await (const text of decode(chunksOf(file))) {
          // A character that no byte stands for must not become some other byte. This makes its length wrong.
          yield Buffer.from(readAs === "utf8" ? text : text.replace(/[\u0100-\uffff]/g, "??"), readAs);
        }
      },
  );
}

async function firstSoundRdb(guesses: readonly Guess[]): Promise<Guess | undefined> {
  for (const guess of guesses.flatMap((each): Guess[] => [each, () => withoutAddedReturns(each())])) {
    if (await isSoundRdb(guess)) return guess;
  }
  return undefined;
}

async function bestFittingLog(guesses: readonly Guess[]): Promise<Guess | undefined> {
  const misfitCounts: number[] = [];
  for (const guess of guesses) misfitCounts.push(await restoreLineEnds(guess(), new Output(() => {})));
  return guesses[misfitCounts.indexOf(Math.min(...misfitCounts))];
}

async function isSoundRdb(guess: Guess): Promise<boolean> {
  try {
    await parseRdb(guess(), {}, { file: "" });
    return true;
  } catch (error) {
    if (!isDamage(error)) throw error;
    return false;
  }
}

/** Ends at the first LF that stands alone, which an ordinary RDB has within its first few keys. */
async function hasOnlyCrLf(file: InputFile): Promise<boolean> {
  let hasAny = false;
  let lastByte = 0;
  for await (const chunk of chunksOf(file)) {
    for (let at = chunk.indexOf(LF); at >= 0; at = chunk.indexOf(LF, at + 1)) {
      if ((at === 0 ? lastByte : chunk[at - 1]) !== CR) return false;
      hasAny = true;
    }
    lastByte = chunk[chunk.length - 1];
  }
  return hasAny;
}
