/** The commands that remove entries by id. The newer ones are logged as XACK and XDEL. */
import type { ByteString } from "../../base/bytes.js";
import { INT64_MAX } from "../../base/int64.js";
import { formatStreamId, type StreamId } from "../../base/stream-id.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import type { Stream } from "../../engine/values/stream/stream.js";
import type { Reply } from "../../resp/reply.js";
import { integerArgInRange, notUnderstood, syntaxError } from "../arguments.js";
import { writing } from "../declare.js";
import { GroupEditor, streamToWrite } from "./access.js";
import { idArg } from "./id-arguments.js";

/** What removing an entry means for the groups: it stays pending, it stops being pending, or they must be done with it. */
export type ReferencePolicy = "KEEPREF" | "DELREF" | "ACKED";

export const isReferencePolicy = (word: string): word is ReferencePolicy =>
  word === "KEEPREF" || word === "DELREF" || word === "ACKED";

const Outcome = { noEntry: -1, deleted: 1, stillNeeded: 2 } as const;

function parseRequest(args: Args, start: number): { policy: ReferencePolicy; idArgs: Args } {
  let policy: ReferencePolicy | undefined;
  let idArgs: Args | undefined;
  for (let at = start; at < args.length; at++) {
    const option = keyword(args[at]);
    if (isReferencePolicy(option) && policy === undefined) policy = option;
    else if (option === "IDS" && ++at < args.length) {
      const count = integerArgInRange(args[at], 1, INT64_MAX, "Number of IDs must be a positive integer");
      if (at + count >= args.length) throw notUnderstood("The `numids` parameter must match the number of arguments");
      idArgs = args.slice(at + 1, at + 1 + count);
      at += count;
    } else throw syntaxError();
  }
  if (idArgs === undefined) throw notUnderstood("IDS option is required");
  return { policy: policy ?? "KEEPREF", idArgs };
}

/** Removes entries one by one, and reports them together. */
class Deletion {
  private readonly deleted: ByteString[] = [];

  constructor(
    private readonly session: Session,
    private readonly key: ByteString,
    private readonly stream: Stream,
    private readonly policy: ReferencePolicy,
  ) {}

  remove(id: StreamId): number {
    const { session, key, stream, policy } = this;
    if (policy === "ACKED" && stream.isNeededByGroup(id)) return Outcome.stillNeeded;
    if (policy === "DELREF") {
      for (const group of stream.groups.values()) new GroupEditor(session, key, stream, group).forget([id]);
    }
    if (!stream.entries.remove(id)) return Outcome.noEntry;
    if (id > stream.maxDeletedId) stream.maxDeletedId = id;
    this.deleted.push(formatStreamId(id));
    return Outcome.deleted;
  }

  /** Returns how many entries went. */
  finish(): number {
    const { session, key, deleted } = this;
    if (deleted.length === 0) return 0;
    session.db.changed(key, "t", "xdel");
    session.logAs(["XDEL", key, ...deleted]);
    return deleted.length;
  }
}

function xdel(session: Session, args: Args): Reply {
  const stream = streamToWrite(session.db, args[1]);
  if (stream === undefined) return 0;
  const deletion = new Deletion(session, args[1], stream, "KEEPREF");
  for (const id of args.slice(2).map((arg) => idArg(arg))) deletion.remove(id);
  return deletion.finish();
}

function xdelex(session: Session, args: Args): Reply {
  const stream = streamToWrite(session.db, args[1]);
  const { policy, idArgs } = parseRequest(args, 2);
  if (stream === undefined) return idArgs.map(() => Outcome.noEntry);
  const deletion = new Deletion(session, args[1], stream, policy);
  const outcomes = idArgs.map((arg) => idArg(arg)).map((id) => deletion.remove(id));
  deletion.finish();
  return outcomes;
}

function xackdel(session: Session, args: Args): Reply {
  const stream = streamToWrite(session.db, args[1]);
  const { policy, idArgs } = parseRequest(args, 3);
  const group = stream?.groups.get(args[2]);
  if (stream === undefined || group === undefined) return idArgs.map(() => Outcome.noEntry);
  const editor = new GroupEditor(session, args[1], stream, group);
  const deletion = new Deletion(session, args[1], stream, policy);
  const outcomes = idArgs
    .map((arg) => idArg(arg))
    // An entry that was pending counts as deleted even if it had gone before.
    .map((id) => (editor.forget([id]) === 0 ? Outcome.noEntry : Math.max(Outcome.deleted, deletion.remove(id))));
  deletion.finish();
  return outcomes;
}

export const deletingCommands: readonly Command[] = [
  writing("XDEL", -3, "Removes entries by id.", xdel),
  writing("XDELEX", -5, "Removes entries by id, with KEEPREF, DELREF or ACKED.", xdelex),
  writing("XACKDEL", -6, "Acknowledges pending entries and removes them, with KEEPREF, DELREF or ACKED.", xackdel),
];
