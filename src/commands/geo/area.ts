/** Distances on a spherical Earth, and the search for the members inside a shape. */
import type { ByteString } from "../../base/bytes.js";
import type { SortedSet } from "../../engine/values/collections/sorted-set.js";
import {
  type Bounds,
  boundsOf,
  type Cell,
  cellAt,
  FINEST_LEVEL,
  type Point,
  pointOf,
  RADIANS_PER_DEGREE,
  scoreRangeOf,
} from "./geohash.js";
import { boundsOfPolygon, isInPolygon } from "./polygon.js";

/** Lengths are in the caller's unit. */
export type Shape = { readonly unitMeters: number } & (
  | { readonly radius: number }
  | { readonly width: number; readonly height: number }
  | { readonly corners: readonly Point[] }
);

export interface Match {
  readonly member: ByteString;
  readonly score: number;
  readonly point: Point;
  readonly distanceMeters: number;
}

const EARTH_RADIUS_METERS = 6372797.560856;
const HALF_EQUATOR_METERS = 20037726.37;

/** Steps east and north. Unsorted replies, and which members ANY finds, follow this order, which is Redis's. */
const NEIGHBOURS = [
  [0, 0],
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
];

const radians = (degrees: number): number => degrees * RADIANS_PER_DEGREE;

/** The haversine formula. */
export function metersBetween(from: Point, to: Point): number {
  const [fromLatitude, toLatitude] = [radians(from.latitude), radians(to.latitude)];
  const across = Math.sin((radians(to.longitude) - radians(from.longitude)) / 2);
  if (across === 0) return EARTH_RADIUS_METERS * Math.abs(toLatitude - fromLatitude);
  const along = Math.sin((toLatitude - fromLatitude) / 2);
  const haversine = along * along + Math.cos(fromLatitude) * Math.cos(toLatitude) * across * across;
  return 2 * EARTH_RADIUS_METERS * Math.asin(Math.sqrt(Math.min(1, haversine)));
}

/** The distance from the centre, or undefined for a point outside the shape. */
function distanceInside(shape: Shape, centre: Point, point: Point): number | undefined {
  const { unitMeters } = shape;
  if ("corners" in shape) return isInPolygon(shape.corners, point) ? metersBetween(centre, point) : undefined;
  if ("radius" in shape) {
    const meters = metersBetween(centre, point);
    return meters > shape.radius * unitMeters ? undefined : meters;
  }
  const corner = { longitude: centre.longitude, latitude: point.latitude };
  if (metersBetween(corner, centre) > (shape.height * unitMeters) / 2) return undefined;
  return metersBetween(point, corner) > (shape.width * unitMeters) / 2 ? undefined : metersBetween(centre, point);
}

function boundsAround({ longitude, latitude }: Point, halfWidthMeters: number, halfHeightMeters: number): Bounds {
  const degreesUp = halfHeightMeters / EARTH_RADIUS_METERS / RADIANS_PER_DEGREE;
  const nearestPole = latitude < 0 ? latitude - degreesUp : latitude + degreesUp;
  const degreesAcross = halfWidthMeters / EARTH_RADIUS_METERS / Math.cos(radians(nearestPole)) / RADIANS_PER_DEGREE;
  return {
    west: longitude - degreesAcross,
    east: longitude + degreesAcross,
    south: latitude - degreesUp,
    north: latitude + degreesUp,
  };
}

/** A level at which a cell and its neighbours should cover the radius. Cells narrow towards the poles. */
function levelFor(radiusMeters: number, latitude: number): number {
  if (radiusMeters === 0) return FINEST_LEVEL;
  let level = -1 - Number(Math.abs(latitude) > 66) - Number(Math.abs(latitude) > 80);
  for (let reach = radiusMeters; reach < HALF_EQUATOR_METERS; reach *= 2) level++;
  return Math.min(Math.max(level, 1), FINEST_LEVEL);
}

/** The map wraps round. */
function moved({ column, row, level }: Cell, east: number, north: number): Cell {
  const step = (index: number, by: number): number => (by === 0 ? index : (index + by) & (2 ** level - 1));
  return { column: step(column, east), row: step(row, north), level };
}

/** The shape's bounds, and the distance from its centre to the farthest of their corners. */
function extentOf(shape: Shape, centre: Point): { wanted: Bounds; radiusMeters: number } {
  if ("corners" in shape) {
    const wanted = boundsOfPolygon(shape.corners);
    const distances = [wanted.west, wanted.east].flatMap((longitude) =>
      [wanted.south, wanted.north].map((latitude) => metersBetween(centre, { longitude, latitude })),
    );
    return { wanted, radiusMeters: Math.max(...distances) };
  }
  const [halfWidth, halfHeight] =
    "radius" in shape ? [shape.radius, shape.radius] : [shape.width / 2, shape.height / 2];
  const radius = "radius" in shape ? shape.radius : Math.sqrt(halfWidth * halfWidth + halfHeight * halfHeight);
  const wanted = boundsAround(centre, halfWidth * shape.unitMeters, halfHeight * shape.unitMeters);
  return { wanted, radiusMeters: radius * shape.unitMeters };
}

function cellsToSearch(shape: Shape, centre: Point): Cell[] {
  const { wanted, radiusMeters } = extentOf(shape, centre);
  let home = cellAt(centre, levelFor(radiusMeters, centre.latitude));
  const [low, high] = [boundsOf(moved(home, -1, -1)), boundsOf(moved(home, 1, 1))];
  const fallsShort =
    high.north < wanted.north || low.south > wanted.south || high.east < wanted.east || low.west > wanted.west;
  if (fallsShort && home.level > 1) home = cellAt(centre, home.level - 1);

  const own = boundsOf(home);
  const isNeedless = (east: number, north: number): boolean =>
    (north < 0 && own.south < wanted.south) ||
    (north > 0 && own.north > wanted.north) ||
    (east < 0 && own.west < wanted.west) ||
    (east > 0 && own.east > wanted.east);
  const cells: Cell[] = [];
  for (const [east, north] of NEIGHBOURS) {
    if (home.level > 1 && isNeedless(east, north)) continue;
    const cell = moved(home, east, north);
    if (!cells.some(({ column, row }) => column === cell.column && row === cell.row)) cells.push(cell);
  }
  return cells;
}

export function findMembers(places: SortedSet, shape: Shape, centre: Point, maxCount: number): Match[] {
  const matches: Match[] = [];
  for (const cell of cellsToSearch(shape, centre)) {
    const [firstRank, endRank] = scoreRangeOf(cell).map((score) => places.countBelow(score));
    for (let rank = firstRank; rank < endRank && matches.length < maxCount; rank++) {
      const score = places.scoreAt(rank);
      const point = pointOf(score);
      const distanceMeters = distanceInside(shape, centre, point);
      if (distanceMeters !== undefined) matches.push({ member: places.nameAt(rank), score, point, distanceMeters });
    }
  }
  return matches;
}
