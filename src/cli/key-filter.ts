/** The options that choose keys, and their effect on a stream of content. */

import { type Command, InvalidArgumentError, Option } from "commander";
import { type ByteString, toByteString } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { refuseEarlierThan } from "../base/format-time.js";
import type { Role } from "../engine/engine.js";
import { isExpired } from "../engine/keyspace/entry.js";
import type { KeyPiece, RdbType } from "../rdb/codec/records.js";
import type { Loss } from "../rdb/codec/writer.js";
import { matchesGlob } from "../resp/glob.js";
import { splitWords } from "../resp/split-words.js";
import { type Content, isMemberDeadline, itemCountOf, NOT_A_KEY } from "./formats/content.js";
import type { InputOptions, Source, SourceOptions } from "./input/source.js";
import { oneOf, parseSize, repeatable, wholeNumber } from "./options.js";
import { PieceEstimate } from "./statistics/piece-estimate.js";
import { parseTime } from "./text/time.js";

const TYPES = ["string", "list", "set", "zset", "hash", "stream", "array", "module"] as const;

export interface KeyChoice {
  readonly match?: readonly ByteString[];
  readonly exclude?: readonly ByteString[];
  /** False for `--no-ttl`. */
  readonly ttl?: boolean;
  readonly expiresBefore?: number;
  /** Of estimated memory. */
  readonly minBytes?: number;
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

export const addNameOptions = (command: Command): Command =>
  command
    .option("--match <GLOB>", "only keys that match, as in KEYS (repeatable)", repeatable(parseKey))
    .option("--exclude <GLOB>", "no keys that match (repeatable)", repeatable(parseKey))
    .option("--db <N>", "only this database (repeatable)", repeatable(wholeNumber(0)));

export const addKeyOptions = (command: Command): Command =>
  addNameOptions(command)
    .option("--type <TYPE>", `only ${TYPES.join(", ")} (repeatable)`, repeatable(oneOf(TYPES)))
    .addOption(new Option("--no-ttl", "only keys that never expire").conflicts("expiresBefore"))
    .option("--expires-before <TIME>", "only keys that expire before TIME; +1h is an hour from now", parseTime)
    .option("--min-bytes <SIZE>", "only keys of at least this estimated memory, as in 100kb", parseSize);

export const keepFunctionsOption = (): Option =>
  new Option("--keep-functions", "with a choice of keys, keep function libraries and modules' metadata too");

export const choosesKeys = ({ match, exclude, db, type, ttl, expiresBefore, minBytes }: KeyChoice): boolean =>
  (match ?? exclude ?? db ?? type ?? expiresBefore ?? minBytes) !== undefined || ttl === false;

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

/** The time that `--as-of` means for a source, or the present. A log's reach is judged as it is replayed. */
export function momentOf({ asOf, nowMs }: MomentChoice, source: Source, writtenAtMs: number | undefined): number {
  if (typeof asOf === "number" && source.kind === "rdb") refuseEarlierThan(writtenAtMs, source.name, asOf);
  if (asOf !== true) return asOf ?? nowMs ?? Date.now();
  if (writtenAtMs !== undefined) return writtenAtMs;
  throw new UsageError(`${source.name} does not say when it was written. Give --as-of a time.`);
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
  private readonly estimate: PieceEstimate | undefined;
  /** The pieces of a key that has not yet reached `minBytes`. Undefined once it has. */
  private held: KeyPiece[] | undefined = undefined;

  /** With `expireAtMs`, keys and hash fields that are expired at that time are dropped. */
  constructor(
    private readonly choice: KeyChoice,
    private readonly expireAtMs: number | undefined,
    private readonly source?: Pick<Source, "aux" | "onlyDb">,
    private readonly onLeftOut?: (loss: Loss) => void,
  ) {
    this.estimate = choice.minBytes === undefined ? undefined : new PieceEstimate(source?.aux ?? new Map());
  }

  /** By all but size. `nameOf` is called only if the name matters. */
  chooses(key: Pick<KeyPiece, "db" | "type" | "expiresAtMs">, nameOf: () => ByteString): boolean {
    const { match, exclude, db, type, ttl, expiresBefore } = this.choice;
    const { expiresAtMs } = key;
    if (db?.includes(key.db) === false || type?.includes(key.type) === false) return false;
    if ((this.source?.onlyDb ?? key.db) !== key.db || this.hasExpired(expiresAtMs)) return false;
    if (ttl === false && expiresAtMs !== undefined) return false;
    if (expiresBefore !== undefined && (expiresAtMs === undefined || expiresAtMs >= expiresBefore)) return false;
    if (match === undefined && exclude === undefined) return true;
    const name = nameOf();
    const matches = (glob: ByteString): boolean => matchesGlob(glob, name);
    return match?.some(matches) !== false && !exclude?.some(matches);
  }

  async *apply(batches: AsyncIterable<readonly Content[]>): AsyncGenerator<Content[]> {
    const wantsOnlyKeys = choosesKeys(this.choice) && !this.choice.keepFunctions;
    for await (const batch of batches) {
      const kept: Content[] = [];
      for (const record of batch) {
        if (record.kind === "key") {
          const passed = this.pass(record);
          if (passed !== undefined) this.keepIfLarge(passed, kept);
          else if (record.isLast && (this.isChosen || this.hasExpired(record.expiresAtMs))) this.expiredKeyCount++;
        } else if (wantsOnlyKeys && (record.kind === "function" || record.kind === "moduleAux")) {
          this.onLeftOut?.({ what: NOT_A_KEY[record.kind] });
        } else if ((this.hasPassedPiece && this.held === undefined) || !isMemberDeadline(record)) kept.push(record);
      }
      yield kept;
    }
  }

  private keepIfLarge(piece: KeyPiece, kept: Content[]): void {
    if (piece.isFirst && this.estimate !== undefined) this.held = [];
    if (this.held === undefined) kept.push(piece);
    else if (this.held.push(piece) && (this.estimate?.add(piece) ?? 0) >= (this.choice.minBytes ?? 0)) {
      for (const each of this.held) kept.push(each);
      this.held = undefined;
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
