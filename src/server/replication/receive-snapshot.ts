/** Reads a master's snapshot, in either of its two framings, into a loader. */
import { quoteBytes } from "../../base/bytes.js";
import type { Engine } from "../../engine/engine.js";
import { type LoadedRdb, RdbLoader } from "../../rdb/loader.js";
import { NetworkError } from "../../store/network.js";
import type { MasterSocket } from "./master-socket.js";

/** The caller must commit or discard the loader. Until then the engine's contents are untouched. */
export async function receiveSnapshot(
  socket: MasterSocket,
  engine: Engine,
  load: (work: () => void) => void,
): Promise<{ loader: RdbLoader; loaded: LoadedRdb }> {
  const header = await socket.readLine();
  if (header[0] === "-") {
    throw new NetworkError("MASTER_REFUSED", `The master ${socket.name} gave up the sync: ${quoteBytes(header, 200)}.`);
  }
  const framing = /^\$(?:EOF:(.{40})|(\d{1,15}))$/s.exec(header);
  if (framing === null) throw socket.brokeProtocol(`${quoteBytes(header, 60)} in place of a snapshot`);
  const mark: string | undefined = framing[1];
  const sizeBytes = mark === undefined ? Number(framing[2]) : undefined;

  const loader = new RdbLoader(engine, { file: `the snapshot from ${socket.name}`, sizeBytes });
  try {
    let missingBytes = sizeBytes ?? Number.POSITIVE_INFINITY;
    while (!loader.isDone && missingBytes > 0) {
      const chunk = await socket.read(missingBytes);
      missingBytes -= chunk.length;
      load(() => loader.push(chunk));
    }
    const loaded = loader.finish();
    socket.unread(loaded.leftover);
    const endsAsFramed = mark === undefined ? loaded.sizeBytes === sizeBytes : mark === (await socket.readExactly(40));
    if (!endsAsFramed) throw socket.brokeProtocol("a snapshot that does not end where it should");
    return { loader, loaded };
  } catch (error) {
    loader.discard();
    throw error;
  }
}
