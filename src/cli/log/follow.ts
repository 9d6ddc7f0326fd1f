/** Keeps reading a log as it grows, and moves on to the next incr file when a rewrite begins one. */
import { setTimeout as sleep } from "node:timers/promises";
import type { AofPart } from "../../aof/feed.js";
import type { AofReader } from "../../aof/reader.js";
import { UsageError } from "../../base/errors.js";
import { InputFile } from "../input/input-file.js";
import type { OpenLogPart } from "../input/log-files.js";
import type { Source } from "../input/source.js";
import { hideProgress } from "../io/progress.js";
import { printError } from "../io/terminal.js";

const POLL_MS = 100;
/** A cut may be followed at once by new writes, so the size does not show it. The last bytes that we read do. */
const TAIL_BYTES = 256;

/** The end of the log has been taken back, as a server does with a torn tail when it starts after a crash. */
export class LogWasCut extends Error {}

/** The source's parts, of which the last never ends before it has added its successor to the list. */
export function followedParts(source: Source, reader: AofReader, onCaughtUp: () => void): AofPart[] {
  const parts = source.aofParts();
  const last = source.parts[source.parts.length - 1];
  if (last.file.sizeBytes === undefined) return parts; // A pipe is followed as it is.
  if (!last.file.isSeekable) throw new UsageError(`${last.file.name} is compressed, so it cannot be followed.`);

  async function* follow({ file, seq }: OpenLogPart): AsyncGenerator<Buffer> {
    let tail: Buffer = Buffer.alloc(0);
    const extendTail = (chunk: Buffer): void => {
      tail = Buffer.concat([tail, chunk.subarray(-TAIL_BYTES)]).subarray(-TAIL_BYTES);
    };
    for await (const chunk of file === last.file ? source.chunks(file) : file.chunks()) {
      extendTail(chunk);
      yield chunk;
    }
    onCaughtUp();
    hideProgress();
    let offsetBytes = file.storedBytesRead;
    let next: OpenLogPart | undefined;
    while (!reader.hasStopped) {
      // A file is complete once its successor has a byte, or once it is deleted. So look at those first.
      next ??= await openSuccessor(source, seq);
      const isGone = await file.wasReplaced();
      const isComplete = next !== undefined && (isGone || next.file.head.length > 0 || (await next.file.hasGrown()));
      for (;;) {
        const bytes = await file.readAt(offsetBytes - tail.length);
        if (!bytes.subarray(0, tail.length).equals(tail)) throw new LogWasCut();
        const chunk = bytes.subarray(tail.length);
        if (chunk.length === 0) break;
        offsetBytes += chunk.length;
        extendTail(chunk);
        yield chunk;
      }
      if (isComplete) break;
      if (isGone) next ??= await openSuccessor(source, seq);
      if (isGone && next === undefined) throw new UsageError(`${file.name} was replaced. Start again.`);
      await sleep(POLL_MS);
    }
    if (file !== last.file) await file.close();
    if (next === undefined) return;
    if (next.seq > seq + 1) printError("rewrites came too fast to follow, and some commands were missed.");
    printError(`going on in ${next.path}. After a rewrite, list the log anew for numbers to give to replay.`);
    parts.push(partOf(next));
  }

  const partOf = (part: OpenLogPart): AofPart => ({
    name: part.file.name,
    isBase: part.isBase,
    chunks: () => follow(part),
  });
  parts[parts.length - 1] = partOf(last);
  return parts;
}

/** A failure here is a rewrite in the way, and the next look will do. */
async function openSuccessor(source: Source, seq: number): Promise<OpenLogPart | undefined> {
  try {
    const part = (await source.listLog?.())?.find((listed) => listed.seq > seq);
    return part && { ...part, file: await InputFile.open(part.path) };
  } catch {
    return undefined;
  }
}
