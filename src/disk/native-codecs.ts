import { onFirstUse } from "./native-addon.js";

const INSTALL_BINARIES =
  "Its binaries are optional dependencies: install on this kind of machine, with npm install --include=optional.";

/** LZ4 blocks, each behind its plain length as 32 bits little-endian. */
export interface NativeLz4 {
  compressSync(plain: Uint8Array): Buffer;
  uncompressSync(packed: Uint8Array, dictionary?: Uint8Array): Buffer;
}

export const nativeLz4: () => NativeLz4 = onFirstUse({
  packageName: "lz4-napi",
  version: "2",
  neededFor: "LZ4 compression",
  remedy: INSTALL_BINARIES,
  load: (load): NativeLz4 => load("lz4-napi"),
});

interface Xxh32 {
  update(bytes: Uint8Array): Xxh32;
  digest(): number;
}

/** With no seed and the default secret. */
export interface NativeXxhash {
  readonly Xxh32: new () => Xxh32;
  xxh32(bytes: Uint8Array): number;
  readonly xxh3: { xxh64(bytes: Uint8Array): bigint; xxh128(bytes: Uint8Array): bigint };
}

export const nativeXxhash: () => NativeXxhash = onFirstUse({
  packageName: "@node-rs/xxhash",
  version: "1",
  neededFor: "An LZ4 file, a DIGEST or an IDMPAUTO",
  remedy: INSTALL_BINARIES,
  load: (load): NativeXxhash => load("@node-rs/xxhash"),
});
