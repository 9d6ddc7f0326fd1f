import {
  NEWEST_REDIS_VERSION,
  nearestWritableVersion,
  VALKEY_VERSION,
  type WritableVersion,
} from "../../rdb/codec/format.js";
import { readRdbRecords } from "../../rdb/codec/record-reader.js";
import {
  lowestVersionFor,
  newerOf,
  OLDEST_WRITTEN_VERSION,
  VERSION_FOR_FIELD_DEADLINES,
} from "../../rdb/codec/versions.js";
import { type Loss, RdbWriter } from "../../rdb/codec/writer.js";
import { InputFile } from "../input/input-file.js";
import type { Output } from "../io/output.js";
import { withTemporaryFile } from "../io/temporary-file.js";
import { type Content, watching, writeAll } from "./content.js";

/** Aux fields that give the file a place in a replication stream or a log, which a copy does not have. */
const PLACE_IN_HISTORY = /^(?:repl-|aof-|cluster-asm-|ebbdb-(?!ver$))/;

export const isPortable = (record: Content): boolean => record.kind !== "aux" || !PLACE_IN_HISTORY.test(record.name);

type Batches = AsyncIterable<readonly Content[]>;

interface RdbOutputOptions {
  readonly version?: WritableVersion;
  readonly onLoss?: (loss: Loss) => void;
  /** Field deadlines then take Valkey's version, since it does not load Redis's. */
  readonly isForValkey?: boolean;
}

/** Without `version`, content from an RDB keeps its version, from 9 up, and other content gets the lowest that holds it. */
export async function writeRdb(
  batches: Batches,
  output: Pick<Output, "bytes">,
  options: RdbOutputOptions,
): Promise<WritableVersion> {
  const rest = batches[Symbol.asyncIterator]();
  let first = await rest.next();
  while (!first.done && first.value.length === 0) first = await rest.next();
  const all = (async function* (): AsyncGenerator<Content[]> {
    try {
      for (let next = first; !next.done; next = await rest.next()) yield next.value.filter(isPortable);
    } finally {
      await rest.return?.();
    }
  })();
  const header = first.value?.[0]?.kind === "header" ? first.value[0] : undefined;
  const inFlavor = (version: WritableVersion): WritableVersion =>
    options.isForValkey && version === VERSION_FOR_FIELD_DEADLINES ? VALKEY_VERSION : version;
  const version = options.version ?? (header && inFlavor(nearestWritableVersion(header)));
  if (version === undefined)
    return writeVersionLast(output, async (append) => inFlavor(await writeNewest(all, append)));
  await writeAll(all, new RdbWriter((chunk) => output.bytes(chunk), { version, onLoss: options.onLoss }));
  return version;
}

/** Returns the lowest version that would have done. */
async function writeNewest(batches: Batches, append: (bytes: Uint8Array) => void): Promise<WritableVersion> {
  let lowest: WritableVersion = OLDEST_WRITTEN_VERSION;
  const watched = watching(batches, (record) => {
    lowest = newerOf(lowest, lowestVersionFor(record));
  });
  await writeAll(watched, new RdbWriter(append, { version: NEWEST_REDIS_VERSION }));
  return lowest;
}

/**
 * The version comes first in the file and may be known last, so the content waits in a temporary file.
 * `writeFirst` writes an RDB of any version there, and returns the version for the output.
 */
export function writeVersionLast(
  output: Pick<Output, "bytes">,
  writeFirst: (append: (bytes: Uint8Array) => void) => Promise<WritableVersion>,
): Promise<WritableVersion> {
  return withTemporaryFile({}, async ({ path, append }) => {
    const version = await writeFirst(append);
    const file = await InputFile.open(path);
    try {
      const writer = new RdbWriter((chunk) => output.bytes(chunk), { version });
      await writeAll(readRdbRecords(file.chunks(), { file: path }), writer);
    } finally {
      await file.close();
    }
    return version;
  });
}

/** Content as the bytes of an RDB, for what reads only those. */
export async function* asRdbChunks(batches: Batches): AsyncGenerator<Buffer> {
  const chunks: Buffer[] = [];
  const writer = new RdbWriter((chunk) => void chunks.push(Buffer.from(chunk)), { version: NEWEST_REDIS_VERSION });
  try {
    for await (const batch of batches) {
      await writer.write(batch);
      yield* chunks.splice(0);
    }
    await writer.end();
    yield* chunks;
  } finally {
    await writer.dispose();
  }
}
