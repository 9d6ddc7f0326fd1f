/** XNACK, which gives pending entries back to their group. It is logged as sent. */
import { addInt64, INT64_MAX, type Int64 } from "../../base/int64.js";
import type { StreamId } from "../../base/stream-id.js";
import { type Args, keyword } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import type { Reply } from "../../resp/reply.js";
import { inErrorText, int64Arg, integerArgInRange, notUnderstood, refusal } from "../arguments.js";
import { groupChanged } from "../changes.js";
import { writing } from "../declare.js";
import { GroupEditor } from "./access.js";
import { idArg } from "./id-arguments.js";

/** What each mode makes of the count of deliveries. */
const MODES = new Map<string, (count: Int64) => Int64>([
  ["SILENT", (count) => (count > 0 ? (addInt64(count, -1) as Int64) : 0)],
  ["FAIL", (count) => count],
  ["FATAL", () => INT64_MAX],
]);

function parseOptions(args: Args): { ids: StreamId[]; retryCount: Int64 | undefined; isForced: boolean } {
  let idArgs: Args | undefined;
  let retryCount: Int64 | undefined;
  let isForced = false;
  for (let at = 4; at < args.length; at++) {
    const option = keyword(args[at]);
    const hasValue = at + 1 < args.length;
    if (option === "FORCE") isForced = true;
    else if (option === "RETRYCOUNT" && hasValue) {
      retryCount = int64Arg(args[++at]);
      if (retryCount < 0) throw refusal("Invalid RETRYCOUNT value, must be >= 0");
    } else if (option === "IDS" && hasValue) {
      const count = integerArgInRange(args[++at], 1, 2 ** 31 - 1, "numids must be a positive integer");
      if (at + count >= args.length) throw notUnderstood("number of IDs doesn't match numids");
      idArgs = args.slice(at + 1, at + 1 + count);
      at += count;
    } else throw notUnderstood(`Unrecognized XNACK option '${inErrorText(args[at])}'`);
  }
  if (idArgs === undefined) throw notUnderstood("syntax error, expected IDS keyword");
  return { ids: idArgs.map((arg) => idArg(arg)), retryCount, isForced };
}

function release(session: Session, args: Args): Reply {
  const { stream, group } = GroupEditor.open(session, args[1], args[2]);
  const countAfter = MODES.get(keyword(args[3]));
  if (countAfter === undefined) throw notUnderstood("mode must be SILENT, FAIL, or FATAL");
  const { ids, retryCount, isForced } = parseOptions(args);
  let releasedCount = 0;
  for (const id of ids) {
    const pending = group.pendingEntry(id);
    if (pending === undefined && !(isForced && stream.has(id))) continue;
    const deliveryCount = retryCount ?? countAfter(pending?.deliveryCount ?? 0);
    group.setPending({ id, deliveryTimeMs: 0, deliveryCount }, undefined);
    releasedCount++;
  }
  if (releasedCount > 0) groupChanged(session.db, args[1]);
  return releasedCount;
}

export const releaseCommand = writing("XNACK", -7, "Releases pending entries, for any consumer to claim.", release);
