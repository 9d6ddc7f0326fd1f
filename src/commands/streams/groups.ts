/** XGROUP. It is logged as sent, apart from ENTRIESREAD: "$" means the same when it is replayed. */

import type { ByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import { UNKNOWN_COUNT } from "../../engine/values/stream/consumer-group.js";
import type { Stream } from "../../engine/values/stream/stream.js";
import { OK, type Reply } from "../../resp/reply.js";
import { int64Arg, KEY_AFTER_SUBCOMMAND, refusal, subcommandSyntaxError } from "../arguments.js";
import { groupChanged } from "../changes.js";
import { growing, writing } from "../declare.js";
import { createStream, existingGroup, GroupEditor, streamToWrite } from "./access.js";
import { idArg, idOrEndArg } from "./id-arguments.js";

const MAX_CREATE_ARGS = 8;

function existingStream({ db }: Session, key: ByteString): Stream {
  const stream = streamToWrite(db, key);
  if (stream !== undefined) return stream;
  throw refusal(
    "The XGROUP subcommand requires the key to exist. " +
      "Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically.",
  );
}

function parseOptions(args: Args, allowsCreation: boolean): { mayCreate: boolean; entriesRead: bigint } {
  const options = { mayCreate: false, entriesRead: UNKNOWN_COUNT };
  for (let at = 5; at < args.length; at++) {
    const option = keyword(args[at]);
    if (option === "MKSTREAM" && allowsCreation) options.mayCreate = true;
    else if (option === "ENTRIESREAD" && at + 1 < args.length) options.entriesRead = BigInt(int64Arg(args[++at]));
    else throw subcommandSyntaxError(args);
    if (options.entriesRead < UNKNOWN_COUNT) throw refusal("value for ENTRIESREAD must be positive or -1");
  }
  return options;
}

function create(session: Session, args: Args): Reply {
  const { db } = session;
  const [, , key, name, position] = args;
  const { mayCreate, entriesRead } = parseOptions(args, true);
  const stream = mayCreate ? streamToWrite(db, key) : existingStream(session, key);
  if (args.length > MAX_CREATE_ARGS) throw subcommandSyntaxError(args);
  const lastId = position === "$" ? (stream?.lastId ?? 0n) : idArg(position);
  if (stream?.groups.has(name)) throw new CommandError("BUSYGROUP Consumer Group name already exists");
  const target = stream ?? createStream(db, key);
  const group = target.addGroup(name, lastId, entriesRead);
  if (args.length > 6) {
    session.logAs([...args.slice(0, 5), "MKSTREAM"]);
    new GroupEditor(session, key, target, group).logPosition(true);
  }
  if (stream === undefined) db.watchers.touch(key);
  groupChanged(db, key, "xgroup-create");
  return OK;
}

function setId(session: Session, args: Args): Reply {
  const [, , key, name, position] = args;
  const { entriesRead } = parseOptions(args, false);
  const stream = existingStream(session, key);
  const group = existingGroup(stream, key, name);
  if (args.length > 7) throw subcommandSyntaxError(args);
  group.lastId = position === "$" ? stream.lastId : idOrEndArg(position);
  group.entriesRead = entriesRead;
  if (args.length > 5) new GroupEditor(session, key, stream, group).logPosition(false);
  groupChanged(session.db, key, "xgroup-setid");
  return OK;
}

function destroy(session: Session, [, , key, name]: Args): Reply {
  const stream = existingStream(session, key);
  const group = stream.groups.get(name);
  if (group === undefined) return 0;
  stream.removeGroup(group);
  groupChanged(session.db, key, "xgroup-destroy");
  return 1;
}

function createConsumer(session: Session, [, , key, groupName, name]: Args): Reply {
  const group = existingGroup(existingStream(session, key), key, groupName);
  if (group.consumers.has(name)) return 0;
  group.addConsumer(name, session.nowMs);
  groupChanged(session.db, key, "xgroup-createconsumer");
  return 1;
}

function deleteConsumer(session: Session, [, , key, groupName, name]: Args): Reply {
  const group = existingGroup(existingStream(session, key), key, groupName);
  const consumer = group.consumers.get(name);
  if (consumer === undefined) return 0;
  const pendingCount = consumer.pendingIds.size;
  group.removeConsumer(consumer);
  groupChanged(session.db, key, "xgroup-delconsumer");
  return pendingCount;
}

export const groupCommands: readonly Command[] = [
  growing("XGROUP CREATE", -5, "Adds a consumer group, with MKSTREAM or ENTRIESREAD.", create, KEY_AFTER_SUBCOMMAND),
  writing("XGROUP SETID", -5, "Sets how far a group has read.", setId, KEY_AFTER_SUBCOMMAND),
  writing("XGROUP DESTROY", 4, "Removes a group.", destroy, KEY_AFTER_SUBCOMMAND),
  growing("XGROUP CREATECONSUMER", 5, "Adds a consumer to a group.", createConsumer, KEY_AFTER_SUBCOMMAND),
  writing("XGROUP DELCONSUMER", 5, "Removes a consumer and its pending entries.", deleteConsumer, KEY_AFTER_SUBCOMMAND),
];
