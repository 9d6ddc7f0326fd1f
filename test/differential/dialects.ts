/**
 * Every way in which a server is allowed to differ from ebbdb. We follow Redis 8.8 and Valkey 9.1 wherever they agree, as
 * consensus.slow.test.ts checks. Where they do not, we follow Redis 7.0, and for the commands that it lacks, Redis 8.8.
 */
import { formatShortest } from "../../src/base/double.js";
import { inPairs } from "../../src/resp/reply.js";
import { UNUSED_IDEMPOTENCE } from "../support/contents.js";
import { REDIS_8, VALKEY } from "./draw.js";

const REDIS_7 = "redis-7.0";
const LACKING_IN_REDIS_7 =
  /^(AR|HP?EXPIRE|HP?TTL|HPERSIST|H[GS]ETEX|HGETDEL|MSETEX|DELEX|DIGEST|INCREX|XDELEX|XACKDEL|XNACK|XCFGSET|XIDMP)/;

const isInteger = (arg) => /^(0|-?[1-9]\d{0,17})$/.test(arg);
const isPast = (option, time) => /^[EP]XAT$/i.test(option) && time > 0 && time < 2e9;
const hasPastDeadline = (args) => args.some((arg, at) => isPast(arg, args[at + 1]));

const isBitRange = ([first = "0", last = "0", unit = "BIT", ...rest]) =>
  isInteger(first) && isInteger(last) && /^(BIT|BYTE)$/i.test(unit) && rest.length === 0;
const hasBadTime = (args) =>
  args.some((arg, at) => /^[EP]X/i.test(arg) && !(args[at + 1] > 0 && args[at + 1] < 2 ** 52));
export const hasGetAndBadDigest = (args) =>
  args.includes("GET") && args.some((arg, at) => /^IFD/.test(arg) && args[at + 1]?.length !== 16);
const after = (args, option) => (args.includes(option) ? args[args.indexOf(option) + 1] : undefined);

/** The calls that are not sent, under what the server does instead. */
export const AVOIDED_ON_NEWER = [
  // They cut the index to 32 bits, and so overwrite an item that was not meant.
  [/^LSET$/, ([, , index]) => Math.abs(index) >= 2 ** 31],
  // A cursor that no server gave out means something else to each.
  [/^SCAN$/, ([, cursor]) => cursor === " 1"],
  // Some keep a key whose deadline overflows.
  [/^RESTORE/, ([, , ttl]) => ttl > 2 ** 62],
];
// It stores a key whose deadline has passed.
const PAST_SET = [/^SET$/, hasPastDeadline];
const MENDED_SINCE_REDIS_7 = [
  // It checks the arguments only where the key is there.
  [/^BITCOUNT$/, ([, , ...range]) => range.length === 1 || !isBitRange(range)],
  [/^BITPOS$/, ([, , , ...range]) => !isBitRange(range)],
  PAST_SET,
  // It takes a count of -2^63, an empty or negative cursor, and a timeout that overflows its clock.
  [/^LREM$/, ([, , count]) => count === "-9223372036854775808"],
  [/^[HSZ]?SCAN$/, (args) => /^$|^[- ]/.test(args[args[0] === "SCAN" ? 1 : 2])],
  [/^XREAD/, (args) => after(args, "BLOCK") > 2 ** 62],
];
const AVOIDED = {
  [REDIS_7]: MENDED_SINCE_REDIS_7,
  "redis-7.4": [PAST_SET],
  [REDIS_8]: [
    // It forgets CLAIM after a stream whose history it reads.
    [
      /^XREADGROUP$/,
      (args) => args.includes("CLAIM") && args.at(-1) === ">" && args.at(-2) !== ">" && args.at(-3) !== "STREAMS",
    ],
    // It reads its own clock.
    [/^XADD$/, (args) => args.includes("*") && args[1] !== "stream:future"],
    // It takes two bounds at the same infinity.
    [/^INCREX$/, (args) => args.filter((arg) => /inf/i.test(arg)).length > 1],
    // It sends two replies.
    [/^SET$/, hasGetAndBadDigest],
    // It takes a checksum of zeros for none.
    [/^RESTORE|^FUNCTION$/, (args) => args.some((arg) => arg.endsWith("\0".repeat(8)))],
  ],
  [VALKEY]: [
    // It takes a start with no end.
    [/^BITCOUNT$/, (args) => args.length === 3],
    // It refuses NX and XX beside IFEQ, an unknown type, and a bad time even for a missing key.
    [/^SET$/, (args) => args.includes("IFEQ") && args.some((arg) => /^[NX]X$/i.test(arg))],
    [/^SCAN$/, (args) => args.includes("other")],
    [/^GETEX$/, hasBadTime],
    // It refuses hexadecimal scores and leading spaces, and counts a negative offset from the end.
    [/^Z/, (args) => args.some((arg) => /^\(?(0x10| 1)$/.test(arg)) || after(args, "LIMIT") < 0],
    // It finds no last entry once that with the last id is deleted.
    [/^XREAD$/, (args) => args.includes("+")],
    // It looks at the conditions before the time.
    [/^HSETEX$/, hasBadTime],
    // It aborts a transaction that holds one of these.
    [/^(MULTI|WATCH)$/, (_, isInMulti) => isInMulti],
    // It has no limit on a field's deadline, and does not look at the word FIELDS.
    [/^H(P?EXPIRE|[GS]ETEX)/, (args) => args.includes("9223372036854775807")],
    [/^H(P?TTL|P?EXPIRETIME|PERSIST|GETDEL)$/, (args) => args[2] !== "FIELDS"],
  ],
};

export function isKnownDifference(server, command, isInMulti = false) {
  const rules = [...(server === REDIS_7 ? [] : AVOIDED_ON_NEWER), ...(AVOIDED[server] ?? [])];
  return rules.some(([names, applies]) => names.test(command[0]) && applies(command.map(String), isInMulti));
}

/** Older servers miscount the entries that a group has read after a trim. */
export const differingParts = (server) => (server === REDIS_8 ? [] : ["entriesRead"]);

/** Redis 7.0 makes no consumer for a command that gives it nothing, so both sides make it beforehand. */
export function preparationFor(server, command) {
  if (server !== REDIS_7) return [];
  const create = (key, group, consumer) => ["XGROUP", "CREATECONSUMER", key, group, consumer].map(String);
  if (/^X(AUTO)?CLAIM$/.test(command[0])) return [create(...command.slice(1, 4))];
  const at = command.indexOf("GROUP");
  if (command[0] !== "XREADGROUP" || at < 0) return [];
  return command.slice(command.indexOf("STREAMS") + 1).map((key) => create(key, command[at + 1], command[at + 2]));
}

/** Fields of XINFO that a server lacks or miscounts, and those that we show only once they have left this value. */
const UNSOUND_FIELDS = { [REDIS_7]: ["active-time", "inactive", "entries-read", "lag"], [REDIS_8]: [] };
const UNUSED_FIELDS = { ...UNUSED_IDEMPOTENCE, "nacked-count": 0 };

function withoutUnsoundFields(server, reply) {
  if (reply[0] !== "length" && reply[0] !== "name") return reply;
  const unsound = UNSOUND_FIELDS[server] ?? ["entries-read", "lag"];
  return inPairs(reply)
    .filter(([name, value]) => !unsound.includes(name) && (UNUSED_FIELDS[name] ?? Number.NaN) !== value)
    .flat();
}

/** Ours or Redis 7.0's words for what the newer servers word better. */
const REWORDED =
  /^ERR (timeout is|Unbalanced|The \+ ID|Invalid stream ID|wrong number of arguments for 'z(rev)?rank'|syntax error)/;

/** Applied to both sides' replies. Servers word their errors, and print their doubles, each in their own way. */
export function inCommonForm(server, [name], reply) {
  const keepsWording = ({ error }) => {
    if (server === REDIS_7) return !(/^(EXEC|XREADGROUP|Z(REV)?RANK)$/.test(name) && REWORDED.test(error));
    return server === REDIS_8 ? LACKING_IN_REDIS_7.test(name) : name === "DELIFEQ";
  };
  const convert = (item) => {
    if (item?.error) return keepsWording(item) ? item : { error: "refused" };
    if (Array.isArray(item)) return (name === "XINFO" ? withoutUnsoundFields(server, item) : item).map(convert);
    if (typeof item !== "string" || !/^-?\d+(\.\d+)?(e[+-]\d+)?$/.test(item)) return item;
    if (server !== REDIS_7 && name.startsWith("GEO") && item.includes(".")) return Number(item).toFixed(10);
    return server === REDIS_7 && /^B?Z|^EXEC$/.test(name) && /[.e]/.test(item) ? formatShortest(Number(item)) : item;
  };
  return convert(reply);
}

/** The order of one command's events differs. So do Valkey's names for what a past deadline deletes. */
export function eventsInCommonForm(server, events) {
  if (server === REDIS_7) return events;
  return events.filter((event) => server !== VALKEY || !/__:(hexpired?|hdel|del) /.test(event)).sort();
}
