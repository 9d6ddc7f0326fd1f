/**
 * Places as sorted-set scores. The map is a grid of 2^level cells each way, and a cell's hash interleaves the bits of
 * its column and row. A score is a hash at level 26, so every coarser cell is one range of scores.
 */

export interface Point {
  readonly longitude: number;
  readonly latitude: number;
}

export interface Cell {
  readonly column: number;
  readonly row: number;
  readonly level: number;
}

export const RADIANS_PER_DEGREE = Math.PI / 180;

export interface Bounds {
  readonly west: number;
  readonly east: number;
  readonly south: number;
  readonly north: number;
}

export const FINEST_LEVEL = 26;
export const MAX_LONGITUDE = 180;
/** Where the Web Mercator projection ends. */
export const MAX_LATITUDE = 85.05112878;

const BASE_32 = "0123456789bcdefghjkmnpqrstuvwxyz";

/** Moves each of the low 16 bits to twice its position. */
function spread(bits: number): number {
  let value = bits & 0xffff;
  value = (value | (value << 8)) & 0x00ff00ff;
  value = (value | (value << 4)) & 0x0f0f0f0f;
  value = (value | (value << 2)) & 0x33333333;
  return (value | (value << 1)) & 0x55555555;
}

/** Undoes `spread`. */
function gather(bits: number): number {
  let value = bits & 0x55555555;
  value = (value | (value >> 1)) & 0x33333333;
  value = (value | (value >> 2)) & 0x0f0f0f0f;
  value = (value | (value >> 4)) & 0x00ff00ff;
  return (value | (value >> 8)) & 0xffff;
}

/** A bigint, because on the map's east edge it has 54 bits. */
export function hashOf({ column, row }: Cell): bigint {
  const half = (shift: number): bigint => BigInt(spread(column >>> shift) * 2 + spread(row >>> shift));
  return (half(16) << 32n) | half(0);
}

export function cellAt({ longitude, latitude }: Point, level = FINEST_LEVEL, maxLatitude = MAX_LATITUDE): Cell {
  const indexOf = (degrees: number, max: number): number => Math.floor(((degrees + max) / (2 * max)) * 2 ** level);
  return { column: indexOf(longitude, MAX_LONGITUDE), row: indexOf(latitude, maxLatitude), level };
}

export function boundsOf({ column, row, level }: Cell): Bounds {
  const edge = (index: number, max: number): number => ((index >>> 0) / 2 ** level) * (2 * max) - max;
  return {
    west: edge(column, MAX_LONGITUDE),
    east: edge(column + 1, MAX_LONGITUDE),
    south: edge(row, MAX_LATITUDE),
    north: edge(row + 1, MAX_LATITUDE),
  };
}

/** The middle of a score's cell. Any score gives some point, since ZADD can write to the same key. */
export function pointOf(score: number): Point {
  const hash = score >= 2 ** 64 ? 0 : Math.max(-(2 ** 63), Math.trunc(score));
  const high = Math.floor(hash / 2 ** 32);
  const indexAt = (shift: number): number => gather(high >>> shift) * 2 ** 16 + gather(hash >>> shift);
  const { west, east, south, north } = boundsOf({ column: indexAt(1), row: indexAt(0), level: FINEST_LEVEL });
  return {
    longitude: Math.min((west + east) / 2, MAX_LONGITUDE),
    latitude: Math.min((south + north) / 2, MAX_LATITUDE),
  };
}

/** The scores inside a cell: from the first up to, and not including, the second. */
export function scoreRangeOf(cell: Cell): [number, number] {
  const hash = hashOf(cell);
  const shift = BigInt(2 * (FINEST_LEVEL - cell.level));
  return [Number(hash << shift), Number((hash + 1n) << shift)];
}

/** The standard geohash, whose grid reaches the poles. 52 bits fill ten characters, and Redis adds a "0". */
export function geohashText(point: Point): string {
  const hash = hashOf(cellAt(point, FINEST_LEVEL, 90));
  return `${Array.from({ length: 10 }, (_, i) => BASE_32[Number((hash >> BigInt(47 - 5 * i)) & 31n)]).join("")}0`;
}
