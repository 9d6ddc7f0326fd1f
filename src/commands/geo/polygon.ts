/** Valkey's BYPOLYGON. Edges are straight on a flat map of longitude and latitude, as they are there. */
import { type Bounds, type Point, RADIANS_PER_DEGREE } from "./geohash.js";

/** By the even-odd rule. */
export function isInPolygon(corners: readonly Point[], { longitude, latitude }: Point): boolean {
  let isInside = false;
  let previous = corners[corners.length - 1];
  for (const corner of corners) {
    if (corner.latitude > latitude !== previous.latitude > latitude) {
      const across = (previous.longitude - corner.longitude) * (latitude - corner.latitude);
      if (longitude < across / (previous.latitude - corner.latitude) + corner.longitude) isInside = !isInside;
    }
    previous = corner;
  }
  return isInside;
}

/** The mean of the corners in space, brought back to the surface. Distances are measured from it. */
export function centreOf(corners: readonly Point[]): Point {
  let [x, y, z] = [0, 0, 0];
  for (const corner of corners) {
    const [longitude, latitude] = [corner.longitude * RADIANS_PER_DEGREE, corner.latitude * RADIANS_PER_DEGREE];
    x += Math.cos(latitude) * Math.cos(longitude);
    y += Math.cos(latitude) * Math.sin(longitude);
    z += Math.sin(latitude);
  }
  return {
    longitude: Math.atan2(y, x) / RADIANS_PER_DEGREE,
    latitude: Math.atan2(z, Math.sqrt(x * x + y * y)) / RADIANS_PER_DEGREE,
  };
}

export const boundsOfPolygon = (corners: readonly Point[]): Bounds =>
  corners.reduce(
    ({ west, east, south, north }, { longitude, latitude }) => ({
      west: Math.min(west, longitude),
      east: Math.max(east, longitude),
      south: Math.min(south, latitude),
      north: Math.max(north, latitude),
    }),
    { west: 180, east: -180, south: 90, north: -90 },
  );
