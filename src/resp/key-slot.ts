import type { ByteString } from "../base/bytes.js";

export const SLOT_COUNT = 16384;

/**
 * The Cluster slot of a key: CRC-16/XMODEM of the key, or of what its first braces enclose if that is not empty.
 * The package cluster-key-slot has had no release since 2022, and would need each key copied into a Buffer.
 */
export function keySlot(key: ByteString): number {
  const open = key.indexOf("{");
  const close = open < 0 ? -1 : key.indexOf("}", open);
  const hashed = close > open + 1 ? key.slice(open + 1, close) : key;
  let crc = 0;
  for (let i = 0; i < hashed.length; i++) {
    crc ^= hashed.charCodeAt(i) << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOT_COUNT;
}
