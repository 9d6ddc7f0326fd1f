/** SORT and SORT_RO. ALPHA compares bytes, as Redis does in the C locale and whenever it stores the result. */
import type { ByteString } from "../../base/bytes.js";
import { parseDouble } from "../../base/double.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import { type Database, wrongType } from "../../engine/database.js";
import { type Entry, ValueType } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { Hash } from "../../engine/values/collections/hash.js";
import { List } from "../../engine/values/collections/list.js";
import { MemberSet } from "../../engine/values/collections/set.js";
import { SortedSet } from "../../engine/values/collections/sorted-set.js";
import { readString } from "../../engine/values/strings.js";
import type { Reply } from "../../resp/reply.js";
import { integerArg, refusal, syntaxError } from "../arguments.js";
import { limitRange, numberTextOf, type RankRange } from "../collections/ranges.js";
import { flagged, growing, reading } from "../declare.js";

/** What a BY or GET pattern gives for an item. */
type Lookup = (item: ByteString) => ByteString | null;

const itself: Lookup = (item) => item;

/** The first `*` stands for the item, and `->field` after it names a field of a hash. */
function patternLookup(db: Database, pattern: ByteString): Lookup {
  if (pattern === "#") return itself;
  const star = pattern.indexOf("*");
  if (star < 0) return () => null;
  const arrow = pattern.indexOf("->", star + 1);
  const field = arrow < 0 ? "" : pattern.slice(arrow + 2);
  const prefix = pattern.slice(0, star);
  const suffix = pattern.slice(star + 1, field === "" ? undefined : arrow);
  return (item) => {
    const entry = db.lookup(prefix + item + suffix);
    if (entry === 0 || db.table.typeOf(entry) !== (field === "" ? ValueType.string : ValueType.hash)) return null;
    return field === "" ? readString(db, entry) : (new Hash(db.engine, db.table, entry, db).get(field) ?? null);
  };
}

class SortOptions {
  isDescending = false;
  isAlpha = false;
  /** Set by a BY pattern with no `*`. */
  keepsOrder = false;
  offset = 0;
  count = -1;
  by: Lookup = itself;
  readonly gets: Lookup[] = [];
  storeKey: ByteString | undefined = undefined;

  constructor(db: Database, args: Args, mayStore: boolean) {
    for (let at = 2; at < args.length; at++) {
      const option = keyword(args[at]);
      const left = args.length - at - 1;
      if (option === "ASC" || option === "DESC") this.isDescending = option === "DESC";
      else if (option === "ALPHA") this.isAlpha = true;
      else if (option === "LIMIT" && left >= 2) {
        this.offset = Math.max(0, integerArg(args[++at]));
        this.count = integerArg(args[++at]);
      } else if (option === "STORE" && left >= 1 && mayStore) this.storeKey = args[++at];
      else if (option === "GET" && left >= 1) this.gets.push(patternLookup(db, args[++at]));
      else if (option === "BY" && left >= 1) {
        this.by = patternLookup(db, args[++at]);
        this.keepsOrder ||= !args[at].includes("*");
      } else throw syntaxError();
    }
  }

  window(size: number, isReverse = false): RankRange {
    return limitRange({ start: 0, end: size }, this.offset, this.count, isReverse);
  }
}

function openSource({ db, engine }: Session, entry: Entry): List | MemberSet | SortedSet {
  const type = entry === 0 ? ValueType.list : db.table.typeOf(entry);
  if (type === ValueType.list) return new List(engine, db.table, entry);
  if (type === ValueType.set) return new MemberSet(engine, db.table, entry);
  if (type === ValueType.zset) return new SortedSet(engine, db.table, entry);
  throw wrongType();
}

function numericWeight(text: ByteString | null): number {
  const weight = text === null ? 0 : (parseDouble(text) ?? parseDouble(numberTextOf(text)));
  if (weight === undefined) throw refusal("One or more scores can't be converted into double");
  return weight;
}

/** Null comes first. */
function compare<Value extends ByteString | number>(a: Value | null, b: Value | null): number {
  if (a === b) return 0;
  return a === null || (b !== null && a < b) ? -1 : 1;
}

function sortItems(items: ByteString[], { by, isAlpha, isDescending }: SortOptions): ByteString[] {
  const weights = items.map((item) => (isAlpha ? by(item) : numericWeight(by(item))));
  const direction = isDescending ? -1 : 1;
  return items
    .map((_, i) => i)
    .sort((a, b) => direction * (compare(weights[a], weights[b]) || (isAlpha ? 0 : compare(items[a], items[b]))))
    .map((i) => items[i]);
}

function selectItems(source: List | MemberSet | SortedSet, options: SortOptions): ByteString[] {
  const isSet = source instanceof MemberSet;
  if (options.keepsOrder && !isSet) {
    const { start, end } = options.window(source.size, options.isDescending);
    const items = source.read(start, end);
    return options.isDescending ? items.reverse() : items;
  }
  let items = isSet ? source.members() : source.read();
  if (!options.keepsOrder) items = sortItems(items, options);
  else if (options.storeKey !== undefined) {
    // A set has no order to keep, and what is stored must come out the same in a replay.
    items.sort();
    if (options.isDescending) items.reverse();
  }
  const { start, end } = options.window(items.length);
  return items.slice(start, end);
}

function sort(session: Session, args: Args, mayStore: boolean): Reply {
  const { db } = session;
  const options = new SortOptions(db, args, mayStore);
  const { gets, storeKey } = options;
  const items = selectItems(openSource(session, db.lookup(args[1])), options);
  const values = gets.length === 0 ? items : items.flatMap((item) => gets.map((get) => get(item)));
  if (storeKey === undefined) return values;
  const stored = values.map((value) => value ?? "");
  const list = new List(session.engine);
  for (const value of stored) list.push(value);
  list.replaceKey(db, storeKey, "sortstore");
  // Under ALPHA, items with equal BY weights come in an order that differs between servers.
  if (options.isAlpha && options.by !== itself && stored.length > 0) {
    session.logAs(["DEL", storeKey]);
    session.logAs(["RPUSH", storeKey, ...stored]);
  }
  return stored.length;
}

const OPTION_WIDTHS = new Map([
  ["LIMIT", 3],
  ["BY", 2],
  ["GET", 2],
  ["STORE", 2],
]);

function sortKeys(args: Args): number[] {
  let positions = [1];
  for (let at = 2; at < args.length - 1; at += OPTION_WIDTHS.get(keyword(args[at])) ?? 1) {
    if (keyword(args[at]) === "STORE") positions = [1, at + 1];
  }
  return positions;
}

export const sortCommands: readonly Command[] = [
  flagged(
    growing(
      "SORT",
      -2,
      "Sorts a list, set or sorted set. ALPHA compares bytes.",
      (session, args) => sort(session, args, true),
      sortKeys,
    ),
    "reads_by_pattern",
  ),
  reading("SORT_RO", -2, "SORT without STORE.", (session, args) => sort(session, args, false)),
].map((command) => flagged(command, "unnamed_keys"));
