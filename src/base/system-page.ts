/** The size of the operating system's pages, which Node does not tell. It is what a mapping is rounded up to. */
import { readOwnFile } from "./address-space.js";

const USUAL_PAGE_BYTES = 4096;
const APPLE_SILICON_PAGE_BYTES = 16_384;
const AT_PAGESZ = 6n;

/** Linux hands each process pairs of a type and a value. These are those of a 64-bit, little-endian one. */
function pageBytesIn(auxiliaryVector: Buffer): number | undefined {
  for (let at = 0; at + 16 <= auxiliaryVector.length; at += 16) {
    if (auxiliaryVector.readBigUInt64LE(at) === AT_PAGESZ) return Number(auxiliaryVector.readBigUInt64LE(at + 8));
  }
  return undefined;
}

export function findPageBytes(
  { platform, arch }: Pick<NodeJS.Process, "platform" | "arch">,
  readAuxiliaryVector = (): Buffer => readOwnFile("auxv"),
): number {
  // The processor fixes it, or Windows does.
  if (arch === "x64" || arch === "ia32" || arch === "arm" || platform === "win32") return USUAL_PAGE_BYTES;
  if (platform === "darwin") return APPLE_SILICON_PAGE_BYTES;
  // Where it is hidden, the worst is that large values are counted too low.
  return pageBytesIn(readAuxiliaryVector()) ?? USUAL_PAGE_BYTES;
}

export const SYSTEM_PAGE_BYTES = findPageBytes(process);

export const inWholePages = (bytes: number, pageBytes = SYSTEM_PAGE_BYTES): number =>
  Math.ceil(bytes / pageBytes) * pageBytes;
