/** Sends a replica the whole contents, straight from memory to its socket. Loaded on first use. */
import { once } from "node:events";
import { monotonicMs } from "../../base/slices.js";
import type { HasTime } from "../../engine/memory/memory.js";
import { atSnapshotMoment } from "../../rdb/snapshot-moment.js";
import { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import type { ServerState } from "../server-state.js";
import { randomId } from "./history.js";
import type { Replica } from "./replica.js";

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
  const send = async (bytes: Buffer | string): Promise<void> => {
    if (!socket.write(bytes)) await once(socket, "drain", { signal });
    replica.heardAtMs = monotonicMs();
  };

  output.setHeld(true);
  const snapshot = await atSnapshotMoment(server.store.engine, () => begin(server, replica), { signal, slice });
  if (replica.takesEofForm) {
    const mark = randomId();
    socket.write(`$EOF:${mark}\r\n`);
    await snapshot.writeTo((chunk) => send(Buffer.from(chunk)), { signal, slice });
    socket.write(mark);
  } else {
    // This form states the length first, so the whole file has to be made before any of it goes.
    const chunks: Buffer[] = [];
    const keep = (chunk: Buffer): void => {
      chunks.push(Buffer.from(chunk));
      if (monotonicMs() - replica.heardAtMs > 1000) void send("\n").catch(() => {});
    };
    const { sizeBytes } = await snapshot.writeTo(keep, { signal, slice });
    await send(`$${sizeBytes}\r\n`);
    for (const chunk of chunks) await send(chunk);
  }
  if (replica.wantsOnlySnapshot) {
    output.setHeld(false);
    connection.close();
  } else if (replica.takesEofForm) replica.awaitsFirstAck = true;
  else replica.goOnline();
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
  return new RdbSnapshot(store.engine, { aux: isPartOfStream ? aux : {}, compress: settings.rdbcompression });
}
