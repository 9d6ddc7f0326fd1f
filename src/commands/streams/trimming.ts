/** MAXLEN, MINID, LIMIT and the policy for groups, which XADD and XTRIM share. */

import type { ByteString } from "../../base/bytes.js";
import { compareStreamIds, type StreamId } from "../../base/stream-id.js";
import { type Args, keyword } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import { decodeId } from "../../engine/values/stream/id-list.js";
import type { Stream } from "../../engine/values/stream/stream.js";
import { integerArg, notUnderstood, refusal } from "../arguments.js";
import { GroupEditor } from "./access.js";
import { isReferencePolicy, type ReferencePolicy } from "./deleting.js";
import { idArg } from "./id-arguments.js";

/** The most that `~` removes in one call without a LIMIT. */
const DEFAULT_LIMIT = 10_000;

interface Trim {
  readonly count: number;
  /** Where `~` cuts depends on how the entries lie in memory, so the log names the exact cut. Empty if nothing went. */
  readonly loggedOptions: Args;
}

const NO_TRIM: Trim = { count: 0, loggedOptions: [] };

function sizeArg(args: Args, at: number, option: string): number {
  const size = integerArg(args[at]);
  if (size < 0) throw refusal(`The ${option} argument must be >= 0.`);
  return size;
}

export class Trimming {
  private maxLength: number | undefined = undefined;
  private minId: StreamId | undefined = undefined;
  private isApproximate = false;
  private limit: number | undefined = undefined;
  private policy: ReferencePolicy | undefined = undefined;

  get ignoresGroups(): boolean {
    return this.policy === undefined || this.policy === "KEEPREF";
  }

  get isRequested(): boolean {
    return this.maxLength !== undefined || this.minId !== undefined;
  }

  /** Reads the option at `start` if it is one of ours. Returns where the next argument is. */
  parseOption(args: Args, start: number): number {
    const option = keyword(args[start]);
    let at = start + 1;
    if (isReferencePolicy(option) && this.policy === undefined) {
      this.policy = option;
      return at;
    }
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

  apply(session: Session, key: ByteString, stream: Stream): Trim {
    if (!this.isRequested) return NO_TRIM;
    const isSelective = this.policy === "ACKED" && stream.groups.size > 0;
    const trim = isSelective ? this.removeAcknowledged(stream) : this.removeOldest(session, key, stream);
    if (trim.count > 0) session.db.changed(key, "t", "xtrim");
    return trim;
  }

  private removeOldest(session: Session, key: ByteString, stream: Stream): Trim {
    const count = this.isApproximate ? this.countApproximately(stream) : this.countExactly(stream);
    for (let node = 0, left = count; this.policy === "DELREF" && left > 0; node++) {
      const ids = stream.entries.readNode(node, decodeId).slice(0, left);
      for (const group of stream.groups.values()) new GroupEditor(session, key, stream, group).forget(ids);
      left -= ids.length;
    }
    if (count === 0) return NO_TRIM;
    stream.entries.removeFirst(count);
    return { count, loggedOptions: ["MAXLEN", "=", String(stream.length)] };
  }

  /** Goes on past the entries that a group still needs. */
  private removeAcknowledged(stream: Stream): Trim {
    const { entries } = stream;
    const excess = stream.length - (this.maxLength ?? 0);
    const readByAll = [...stream.groups.values()].map(({ lastId }) => lastId).sort(compareStreamIds)[0];
    const ids: StreamId[] = [];
    for (let index = 0; index < stream.nodeCount && ids.length < excess; index++) {
      if (this.isApproximate && ids.length + entries.nodeAt(index).count > this.maxApproximateCount) break;
      const inNode = entries.readNode(index, decodeId);
      const candidates = inNode.filter((id) => id <= readByAll && (this.minId === undefined || id < this.minId));
      ids.push(...candidates.filter((id) => !stream.isNeededByGroup(id)).slice(0, excess - ids.length));
      if (candidates.length < inNode.length) break;
    }
    const count = ids.length;
    if (count === 0) return NO_TRIM;
    const lastId = ids[count - 1];
    if (entries.countBelow(lastId) === count - 1) {
      entries.removeFirst(count);
      return { count, loggedOptions: ["MAXLEN", "=", String(stream.length)] };
    }
    // No older command leaves holes without raising the highest deleted id.
    for (const id of ids) entries.remove(id);
    return { count, loggedOptions: ["ACKED", "MAXLEN", "=", String(stream.length)] };
  }

  private countExactly({ entries, length }: Stream): number {
    if (this.minId !== undefined) return entries.countBelow(this.minId);
    return Math.max(0, length - (this.maxLength ?? length));
  }

  private get maxApproximateCount(): number {
    return (this.limit ?? DEFAULT_LIMIT) || Number.POSITIVE_INFINITY;
  }

  /** Stops between nodes. A trim that looks at groups goes entry by entry anyway, and so also enters the last node. */
  private countApproximately(stream: Stream): number {
    const excess = stream.length - (this.maxLength ?? 0);
    let count = 0;
    for (let index = 0; index < stream.nodeCount; index++) {
      const node = stream.entries.nodeAt(index);
      if (count + node.count > this.maxApproximateCount) break;
      if (count + node.count > excess || (this.minId !== undefined && node.highestId >= this.minId)) {
        return this.ignoresGroups ? count : this.countExactly(stream);
      }
      count += node.count;
    }
    return count;
  }
}
