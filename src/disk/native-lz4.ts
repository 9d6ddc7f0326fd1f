import { onFirstUse } from "./native-addon.js";

/** LZ4 blocks, each behind its plain length as 32 bits little-endian. */
export interface NativeLz4 {
  compressSync(plain: Uint8Array): Buffer;
  uncompressSync(packed: Uint8Array, dictionary?: Uint8Array): Buffer;
}

export const nativeLz4: () => NativeLz4 = onFirstUse({
  packageName: "lz4-napi",
  version: "2",
  neededFor: "LZ4 compression",
  remedy:
    "Its binaries are optional dependencies: install on this kind of machine, with npm install --include=optional.",
  load: (load): NativeLz4 => load("lz4-napi"),
});
