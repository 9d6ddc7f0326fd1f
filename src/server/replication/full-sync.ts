/** Sends a replica the whole contents, straight from memory to its socket. Loaded on first use. */
import { once } from "node:events";
import { monotonicMs } from "../../base/slices.js";
import type { HasTime } from "../../engine/memory/memory.js";
import type { ByteSink } from "../../rdb/codec/byte-flow.js";
import type { WritableVersion } from "../../rdb/codec/format.js";
import {
  newerOf,
  OLDEST_WRITTEN_VERSION,
  VERSION_FOR_FIELD_DEADLINES,
  VERSION_FOR_STREAM_COUNTERS,
} from "../../rdb/codec/versions.js";
import { atSnapshotMoment } from "../../rdb/snapshot-moment.js";
import { RdbSnapshot, type WrittenSnapshot } from "../../rdb/snapshot-writer.js";
import type { ServerState } from "../server-state.js";
import { commandsBeyondVersion9 } from "./beyond-version-9.js";
import { randomId } from "./history.js";
import type { Replica } from "./replica.js";
import { snapshotVersionFor } from "./replica-limits.js";

type WriteSnapshot = (sink: ByteSink) => Promise<WrittenSnapshot>;
type Send = (bytes: Buffer | string) => Promise<void>;

const KEEP_ALIVE_MS = 1000;

class TooOldError extends Error {}

export async function sendFullSync(server: ServerState, replica: Replica): Promise<void> {
  const { connection } = replica;
  const { socket, output } = connection;
  if (connection.isClosing) return;
  // The snapshot bypasses the output queue, so it must not start in the middle of an earlier reply.
  if (output.pendingBytes > 0) {
    connection.drop("SYNC or PSYNC came with replies still unread");
    return;
  }
  const stop = new AbortController();
  const { signal } = stop;
  socket.once("close", () => stop.abort());
  const slice = <Result>(work: (hasTime: HasTime) => Result): Result => {
    if (connection.isClosing) stop.abort();
    signal.throwIfAborted();
    return server.store.background.slice(work);
  };
  const send: Send = async (bytes) => {
    if (!socket.write(bytes)) await once(socket, "drain", { signal });
    replica.heardAtMs = monotonicMs();
  };

  output.setHeld(true);
  const snapshot = await atSnapshotMoment(server.store.engine, () => begin(server, replica), { signal, slice });
  const write: WriteSnapshot = (sink) => snapshot.writeTo(sink, { signal, slice });
  try {
    await (replica.takesEofForm ? sendBetweenMarks(write, send) : sendAfterLength(write, send));
  } catch (error) {
    if (!(error instanceof TooOldError)) throw error;
    // In place of the snapshot, so that the replica keeps what it has, and its own log says why.
    socket.write(`-ERR ${error.message}\r\n`);
    connection.drop(error.message);
    return;
  }
  if (replica.wantsOnlySnapshot) {
    output.setHeld(false);
    connection.close();
  } else if (replica.takesEofForm) replica.awaitsFirstAck = true;
  else replica.goOnline();
}

async function sendBetweenMarks(write: WriteSnapshot, send: Send): Promise<void> {
  const mark = randomId();
  // It waits for the first chunk, before which the snapshot may still be refused.
  let header = Buffer.from(`$EOF:${mark}\r\n`);
  await write((chunk) => {
    const bytes = Buffer.concat([header, chunk]);
    header = Buffer.alloc(0);
    return send(bytes);
  });
  void send(mark).catch(() => {}); // The replica may acknowledge before the socket has drained.
}

/** This form states the length first, so the whole file has to be made before any of it goes. */
async function sendAfterLength(write: WriteSnapshot, send: Send): Promise<void> {
  const chunks: Buffer[] = [];
  let keptAliveAtMs = monotonicMs();
  const { sizeBytes } = await write((chunk) => {
    chunks.push(Buffer.from(chunk));
    if (monotonicMs() - keptAliveAtMs < KEEP_ALIVE_MS) return;
    keptAliveAtMs = monotonicMs();
    void send("\n").catch(() => {});
  });
  await send(`$${sizeBytes}\r\n`);
  for (const chunk of chunks) await send(chunk);
}

function chooseVersion(replica: Replica, lowest: WritableVersion, leavesOutVersion10: boolean): WritableVersion {
  const wanted = replica.record.trialOfVersion12 === "due" ? newerOf(lowest, VERSION_FOR_FIELD_DEADLINES) : lowest;
  const isLowered = leavesOutVersion10 && wanted === VERSION_FOR_STREAM_COUNTERS;
  const version = isLowered ? OLDEST_WRITTEN_VERSION : snapshotVersionFor(replica.kind, wanted);
  if (version === undefined) {
    const problem = `the data needs RDB version ${lowest}, which a replica of this Valkey version does not load`;
    throw new TooOldError(`${problem}. \`ebbdb convert --rdb-version\` names the keys`);
  }
  if (replica.sendsAcks && !replica.wantsOnlySnapshot) replica.unconfirmedVersion = version;
  return version;
}

/** Fixes the snapshot and its offset in one turn. Every later byte of the stream then waits behind the snapshot. */
function begin({ replication, store, settings }: ServerState, replica: Replica): RdbSnapshot {
  if (!replica.wantsOnlySnapshot) replication.prepareToJoin();
  const { id, offset, streamDb, hasBacklog } = replication.history;
  replica.state = "send_bulk";
  replica.heardAtMs = monotonicMs();
  if (replica.sendsAcks) replica.connection.socket.write(`+FULLRESYNC ${id} ${offset}\r\n`);
  const aux = { "repl-stream-db": String(streamDb), "repl-id": id, "repl-offset": String(offset) };
  const isPartOfStream = hasBacklog && !replica.wantsOnlySnapshot;
  const leavesOutVersion10 = replication.sendsOldestVersionTo(replica);
  if (leavesOutVersion10) {
    for (const args of commandsBeyondVersion9(store.engine)) replication.sendToReplicasOnly(args);
    replication.catchUp();
  }
  return new RdbSnapshot(store.engine, {
    aux: isPartOfStream ? aux : {},
    compress: settings.rdbcompression,
    chooseVersion: (lowest) => chooseVersion(replica, lowest, leavesOutVersion10),
  });
}
