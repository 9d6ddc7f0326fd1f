/** The options that choose keys, and their effect on a stream of content. */
import { type Command, InvalidArgumentError, Option } from "commander";
import { type ByteString, toByteString } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import type { Role } from "../engine/engine.js";
import { isExpired } from "../engine/keyspace/entry.js";
import type { KeyPiece, RdbType } from "../rdb/codec/records.js";
import type { Loss } from "../rdb/codec/writer.js";
import { matchesGlob } from "../resp/glob.js";
import { splitWords } from "../resp/split-words.js";
import { type Content, isMemberDeadline, itemCountOf, NOT_A_KEY } from "./formats/content.js";
import type { InputOptions, SourceOptions } from "./input/source.js";
import { oneOf, repeatable, wholeNumber } from "./options.js";
import { parseTime } from "./text/time.js";

const TYPES = ["string", "list", "set", "zset", "hash", "stream", "array", "module"] as const;

export interface KeyChoice {
  readonly match?: readonly ByteString[];
  readonly db?: readonly number[];
  readonly type?: readonly RdbType[];
  readonly keepFunctions?: boolean;
}

export interface MomentChoice {
  readonly role?: Role;
  /** `true` is the file's own creation time. */
  readonly asOf?: number | true;
  /** The present, for inputs that must be judged alike. Default: the clock. */
  readonly nowMs?: number;
}

/** A key as typed: its UTF-8 bytes, or inside double quotes, the escapes with which we print binary keys. */
export function parseKey(text: string): ByteString {
  const bytes = toByteString(text);
  if (!/^".*"$/s.test(bytes)) return bytes;
  const words = splitWords(bytes);
  if (words?.length === 1) return words[0];
  throw new InvalidArgumentError('Inside double quotes, write a quote as \\" and a byte as \\xHH.');
}

export const dbOption = (): Option =>
  new Option("--db <N>", "only this database (repeatable)").argParser(repeatable(wholeNumber(0)));

export function addKeyOptions(command: Command): Command {
  return command
    .option("--match <GLOB>", "only keys that match, as in KEYS (repeatable)", repeatable(parseKey))
    .addOption(dbOption())
    .option("--type <TYPE>", `only ${TYPES.join(", ")} (repeatable)`, repeatable(oneOf(TYPES)));
}

export const keepFunctionsOption = (): Option =>
  new Option("--keep-functions", "with a choice of keys, keep function libraries and modules' metadata too");

export const choosesKeys = ({ match, db, type }: KeyChoice): boolean => (match ?? db ?? type) !== undefined;

export const roleOption = (byDefault: string): Option =>
  new Option("--role <ROLE>", `master drops expired keys, replica keeps them (default: ${byDefault})`).argParser(
    oneOf(["master", "replica"]),
  );

export const asOfOption = (): Option =>
  new Option(
    "--as-of [TIME]",
    "see the data as it was at TIME; alone, or as `created`, when the file was written",
  ).argParser((text) => text.toLowerCase() === "created" || parseTime(text));

export const addMomentOptions = (command: Command): Command =>
  command.addOption(roleOption("replica, but master with --as-of")).addOption(asOfOption());

/** The time that `--as-of` means for an input, or the present. */
export function momentOf(
  { asOf, nowMs }: MomentChoice,
  input: { name: string; writtenAtMs: number | undefined },
): number {
  if (asOf !== true) return asOf ?? nowMs ?? Date.now();
  if (input.writtenAtMs !== undefined) return input.writtenAtMs;
  throw new UsageError(`${input.name} does not say when it was written. Give --as-of a time.`);
}

/** How to open a data directory: only its log can be taken back to a time. */
export const openingFor = (options: MomentChoice & InputOptions): SourceOptions => ({
  ...options,
  prefersLog: typeof options.asOf === "number",
});

export const dropsExpired = ({ role, asOf }: MomentChoice): boolean =>
  role === undefined ? asOf !== undefined : role === "master";

/** Also drops collections with no items, as Redis does. A choice of keys leaves out functions and module metadata. */
export class KeyFilter {
  /** Keys that reached `apply` and had expired, or whose every field had. */
  expiredKeyCount = 0;
  private isChosen = false;
  private hasPassedPiece = false;

  /** With `expireAtMs`, keys and hash fields that are expired at that time are dropped. */
  constructor(
    private readonly choice: KeyChoice,
    private readonly expireAtMs: number | undefined,
    private readonly onLeftOut?: (loss: Loss) => void,
  ) {}

  /** `nameOf` is called only if the name matters. */
  chooses(key: Pick<KeyPiece, "db" | "type" | "expiresAtMs">, nameOf: () => ByteString): boolean {
    const { match, db, type } = this.choice;
    if (db?.includes(key.db) === false || type?.includes(key.type) === false) return false;
    return !this.hasExpired(key.expiresAtMs) && match?.some((glob) => matchesGlob(glob, nameOf())) !== false;
  }

  async *apply(batches: AsyncIterable<readonly Content[]>): AsyncGenerator<Content[]> {
    const wantsOnlyKeys = choosesKeys(this.choice) && !this.choice.keepFunctions;
    for await (const batch of batches) {
      const kept: Content[] = [];
      for (const record of batch) {
        if (record.kind === "key") {
          const passed = this.pass(record);
          if (passed !== undefined) kept.push(passed);
          else if (record.isLast && (this.isChosen || this.hasExpired(record.expiresAtMs))) this.expiredKeyCount++;
        } else if (wantsOnlyKeys && (record.kind === "function" || record.kind === "moduleAux")) {
          this.onLeftOut?.({ what: NOT_A_KEY[record.kind] });
        } else if (this.hasPassedPiece || !isMemberDeadline(record)) kept.push(record);
      }
      yield kept;
    }
  }

  private pass(given: KeyPiece): KeyPiece | undefined {
    if (given.isFirst) {
      this.isChosen = this.chooses(given, () => given.key);
      this.hasPassedPiece = false;
    }
    if (!this.isChosen) return undefined;
    let piece = given;
    if (piece.type === "hash" && piece.items.some((field) => this.hasExpired(field[2]))) {
      piece = { ...piece, items: piece.items.filter((field) => !this.hasExpired(field[2])) };
    }
    if (this.hasPassedPiece) return piece;
    if (itemCountOf(piece) === 0 && piece.type !== "stream") return undefined;
    this.hasPassedPiece = true;
    return piece.isFirst ? piece : { ...piece, isFirst: true };
  }

  private hasExpired(deadlineMs: number | bigint | undefined): boolean {
    return deadlineMs !== undefined && this.expireAtMs !== undefined && isExpired(Number(deadlineMs), this.expireAtMs);
  }
}
