/** How bytes reach a reader and leave a writer. */

/** Readers copy each chunk, and never close their source: whoever opened it may read on after the RDB. */
export type ByteSource = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** `chunk` holds until the call returns or its promise settles. The writer waits for that, which is its back-pressure. */
export type ByteSink = (chunk: Buffer) => void | Promise<void>;

/** The chunks of `source`. Leaving the loop early leaves the source open. */
export async function* borrowChunks(source: ByteSource): AsyncGenerator<Uint8Array, void, void> {
  const chunks = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  for (let next = await chunks.next(); !next.done; next = await chunks.next()) yield next.value;
}
