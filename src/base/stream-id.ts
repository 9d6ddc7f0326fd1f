/** Milliseconds in the high 64 bits and a sequence number in the low 64, so that ids compare and count as integers. */
export type StreamId = bigint;

export const ZERO_ID: StreamId = 0n;
export const MAX_ID_PART = 2n ** 64n - 1n;
export const MAX_STREAM_ID: StreamId = 2n ** 128n - 1n;

export const streamId = (ms: bigint, sequence: bigint): StreamId => (ms << 64n) | sequence;
export const msOf = (id: StreamId): bigint => id >> 64n;
export const sequenceOf = (id: StreamId): bigint => id & MAX_ID_PART;
export const formatStreamId = (id: StreamId): string => `${msOf(id)}-${sequenceOf(id)}`;

/** Undefined unless `text` is two unsigned 64-bit numbers with a dash between them. */
export function parseStreamId(text: string): StreamId | undefined {
  if (!/^\d{1,20}-\d{1,20}$/.test(text)) return undefined;
  const [ms, sequence] = text.split("-").map(BigInt);
  return (ms | sequence) <= MAX_ID_PART ? streamId(ms, sequence) : undefined;
}

/** For sorting. */
export const compareStreamIds = (a: StreamId, b: StreamId): number => (a < b ? -1 : a > b ? 1 : 0);
