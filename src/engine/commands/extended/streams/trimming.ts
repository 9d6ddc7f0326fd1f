/** MAXLEN, MINID and LIMIT, which XADD and XTRIM share. */
import { type Args, keyword } from "../../../command-table.js";
import type { Session } from "../../../session.js";
import type { Stream } from "../../../values/stream/stream.js";
import type { StreamId } from "../../../values/stream/stream-id.js";
import { integerArg, notUnderstood, refusal, valueOrUnknownOption } from "../../arguments.js";
import { idArg } from "./id-arguments.js";

/** The most that `~` removes in one call without a LIMIT. */
const DEFAULT_LIMIT = 10_000;

function sizeArg(args: Args, at: number, option: string): number {
  const size = valueOrUnknownOption(() => integerArg(args[at]));
  if (size < 0) throw refusal(`The ${option} argument must be >= 0.`);
  return size;
}

export class Trimming {
  private maxLength: number | undefined = undefined;
  private minId: StreamId | undefined = undefined;
  private isApproximate = false;
  private limit: number | undefined = undefined;

  get isRequested(): boolean {
    return this.maxLength !== undefined || this.minId !== undefined;
  }

  /** Reads the option at `start` if it is one of ours. Returns where the next argument is. */
  parseOption(args: Args, start: number): number {
    const option = keyword(args[start]);
    let at = start + 1;
    if (at === args.length) return start;
    if (option === "LIMIT") this.limit = sizeArg(args, at, option);
    else if (option === "MAXLEN" || option === "MINID") {
      if (this.isRequested)
        throw notUnderstood("syntax error, MAXLEN and MINID options at the same time are not compatible");
      if (at + 1 < args.length && (args[at] === "~" || args[at] === "=")) this.isApproximate = args[at++] === "~";
      if (option === "MAXLEN") this.maxLength = sizeArg(args, at, option);
      else this.minId = idArg(args[at]);
    } else return start;
    return at + 1;
  }

  check({ engine }: Session, isRequired: boolean): void {
    if (!this.isRequested && this.limit) {
      throw notUnderstood("syntax error, LIMIT cannot be used without specifying a trimming strategy");
    }
    if (!this.isRequested && isRequired)
      throw notUnderstood("syntax error, XTRIM must be called with a trimming strategy");
    // Redis turns `~` into `=` in its log and leaves the LIMIT there.
    if (engine.isReplaying) this.limit = 0;
    else if (this.limit !== undefined && !this.isApproximate) {
      throw notUnderstood("syntax error, LIMIT cannot be used without the special ~ option");
    }
  }

  /** Returns how many entries went. */
  apply(stream: Stream): number {
    const count = this.isApproximate ? this.countInWholeNodes(stream) : this.countExactly(stream);
    if (count > 0) stream.entries.removeFirst(count);
    return count;
  }

  private countExactly({ entries, length }: Stream): number {
    if (this.minId !== undefined) return entries.countBelow(this.minId);
    return Math.max(0, length - (this.maxLength ?? length));
  }

  private countInWholeNodes(stream: Stream): number {
    const limit = (this.limit ?? DEFAULT_LIMIT) || stream.length;
    const maxCount = Math.min(limit, stream.length - (this.maxLength ?? 0));
    let count = 0;
    for (let index = 0; index < stream.nodeCount; index++) {
      const node = stream.entries.nodeAt(index);
      if (count + node.count > maxCount || (this.minId !== undefined && node.highestId >= this.minId)) break;
      count += node.count;
    }
    return count;
  }
}
