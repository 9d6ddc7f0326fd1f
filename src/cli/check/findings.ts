import type { ByteString } from "../../base/bytes.js";
import { CorruptFileError } from "../../base/errors.js";
import type { DamageRecord } from "../../rdb/codec/records.js";
import { jsonBytes } from "../formats/json-lines-writer.js";

/** A file that is wrong throughout must not fill the screen, or the memory. */
const MAX_LISTED = 100;

export interface Problem {
  readonly file: string;
  readonly offsetBytes?: number;
  readonly line?: number;
  readonly db?: number;
  readonly key?: ByteString;
  /** The bytes may be sound, so that `repair` is not the next step. */
  readonly isNotUnderstood?: boolean;
  /** Only from `repair`. */
  readonly outcome?: string;
  readonly lostFromBytes?: number;
  readonly lostToBytes?: number;
  /** The whole sentence, with the place. */
  readonly message: string;
}

export const problemAt = (file: string, offsetBytes: number, text: string): Problem => ({
  file,
  offsetBytes,
  message: `${file}, byte ${offsetBytes}: ${text}`,
});

export const brokenHeaderProblem = ({ file, offsetBytes }: { file: string; offsetBytes: number }): Problem =>
  problemAt(file, offsetBytes, "a #CRC line does not fit what follows it, which was read unverified");

export const problemOfError = (error: Error, file: string): Problem =>
  error instanceof CorruptFileError
    ? problemAt(error.file, error.offsetBytes, error.problem)
    : { file, message: error.message };

export const problemOfDamage = ({ error, db, key }: DamageRecord): Problem => ({
  ...problemOfError(error, error.file),
  ...(key !== undefined && { db, key }),
});

/** What `check` or `repair` found. */
export class Findings {
  readonly problems: Problem[] = [];
  problemCount = 0;
  /** Worth knowing, and no fault of the file. */
  readonly notes = new Set<string>();

  constructor(private readonly maxListed = MAX_LISTED) {}

  /** `outcome` is what `repair` made of it. */
  add(problem: Problem, outcome?: string): void {
    if (++this.problemCount <= this.maxListed) this.problems.push({ ...problem, outcome });
  }

  note(text: string): void {
    if (this.notes.size < MAX_LISTED) this.notes.add(text);
  }

  lines(): string[] {
    const unlisted = this.problemCount - this.problems.length;
    const more = unlisted > 0 ? [`... and ${unlisted} more`] : [];
    const notes = [...this.notes].map((note) => `note: ${note}`);
    const listed = this.problems.flatMap(({ message, outcome }) => (outcome ? [message, `  ${outcome}`] : message));
    return [...listed, ...more, ...notes].map((line) => `  ${line}`);
  }

  toJSON(): object {
    const problems = this.problems.map((each) => ({ ...each, key: each.key && jsonBytes(each.key) }));
    return { problemCount: this.problemCount, problems, notes: [...this.notes] };
  }
}
