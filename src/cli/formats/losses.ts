import { Option } from "commander";
import { UsageError } from "../../base/errors.js";
import type { Loss } from "../../rdb/codec/writer.js";
import { printError } from "../io/terminal.js";
import { showKey } from "../text/safe-text.js";
import { counted } from "../text/units.js";

const MAX_NAMED_KEYS = 20;

export const allowLossOption = (): Option => new Option("--allow-loss", "leave out what the output cannot hold");

/** What did not get into an output, by kind, with the names of the first keys. */
export class Losses {
  private readonly kinds = new Map<string, { count: number; readonly keys: string[]; last?: Loss }>();

  readonly add = (loss: Loss): void => {
    const { db, key, what } = loss;
    const kind = this.kinds.get(what) ?? { count: 0, keys: [] };
    if (key !== undefined && kind.last?.key === key && kind.last.db === db) return;
    this.kinds.set(what, Object.assign(kind, { last: loss, count: kind.count + 1 }));
    if (key === undefined || kind.keys.length === MAX_NAMED_KEYS) return;
    kind.keys.push(showKey(db, key));
  };

  /** Undefined where nothing was lost. */
  describe(): string | undefined {
    const kinds = [...this.kinds].map(([what, { count, keys }]) => {
      if (keys.length === 0) return count === 1 ? what : `${what} (${count} of them)`;
      return `${what} in ${counted(count, "key")}: ${keys.join(", ")}${count > keys.length ? ", ..." : ""}`;
    });
    return kinds.length === 0 ? undefined : kinds.join("; ");
  }

  /** Says on standard error what was left out, if anything was. `reason` ends the sentence. */
  remark(reason = ""): void {
    const lost = this.describe();
    if (lost !== undefined) printError(`left out ${lost}${reason}.`);
  }

  /** `target` is what falls short, such as "RDB version 9". */
  refuseAny(target: string): void {
    const lost = this.describe();
    if (lost === undefined) return;
    throw new UsageError(`${target} cannot hold ${lost}. Add --allow-loss to write the rest without that.`);
  }
}
