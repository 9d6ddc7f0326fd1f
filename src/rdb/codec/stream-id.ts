import type { StreamId } from "./records.js";

export const ZERO_ID: StreamId = { ms: 0n, seq: 0n };
export const RAW_ID_BYTES = 16;

export const formatStreamId = ({ ms, seq }: StreamId): string => `${ms}-${seq}`;

/** Undefined unless `text` is two unsigned 64-bit numbers with a dash between them. */
export function parseStreamId(text: string): StreamId | undefined {
  if (!/^\d{1,20}-\d{1,20}$/.test(text)) return undefined;
  const [ms, seq] = text.split("-").map(BigInt);
  return (ms | seq) >> 64n === 0n ? { ms, seq } : undefined;
}

export function compareStreamIds(a: StreamId, b: StreamId): number {
  if (a.ms !== b.ms) return a.ms < b.ms ? -1 : 1;
  return a.seq === b.seq ? 0 : a.seq < b.seq ? -1 : 1;
}

export const rawIdAt = (bytes: Buffer, at: number): StreamId => ({
  ms: bytes.readBigUInt64BE(at),
  seq: bytes.readBigUInt64BE(at + 8),
});
