/** Points, units and shapes as commands and replies spell them. */
import type { ByteString } from "../../base/bytes.js";
import { formatDouble } from "../../base/double.js";
import { type Args, keyword } from "../../engine/command-table.js";
import { DoubleReply, type Reply } from "../../resp/reply.js";
import { doubleArg, notUnderstood, refusal } from "../arguments.js";
import type { Shape } from "./area.js";
import { MAX_LATITUDE, MAX_LONGITUDE, type Point } from "./geohash.js";

const UNIT_METERS = new Map([
  ["M", 1],
  ["KM", 1000],
  ["FT", 0.3048],
  ["MI", 1609.34],
]);

/** C's `%f`, where `toFixed` alone would turn to an exponent. */
function withSixDecimals(value: number): string {
  if (!Number.isFinite(value)) return formatDouble(value);
  return Math.abs(value) < 1e21 ? value.toFixed(6) : `${BigInt(value)}.000000`;
}

export function pointArgs(args: Args, at: number): Point {
  const [longitude, latitude] = [doubleArg(args[at]), doubleArg(args[at + 1])];
  if (Math.abs(longitude) <= MAX_LONGITUDE && Math.abs(latitude) <= MAX_LATITUDE) return { longitude, latitude };
  throw refusal(`invalid longitude,latitude pair ${withSixDecimals(longitude)},${withSixDecimals(latitude)}`);
}

export function unitArg(arg: ByteString): number {
  const meters = UNIT_METERS.get(keyword(arg));
  if (meters === undefined) throw notUnderstood("unsupported unit provided. please use M, KM, FT, MI");
  return meters;
}

export function circleArgs(args: Args, at: number): Shape {
  const radius = doubleArg(args[at], "need numeric radius");
  if (radius < 0) throw refusal("radius cannot be negative");
  return { radius, unitMeters: unitArg(args[at + 1]) };
}

export function boxArgs(args: Args, at: number): Shape {
  const width = doubleArg(args[at], "need numeric width");
  const height = doubleArg(args[at + 1], "need numeric height");
  if (width < 0 || height < 0) throw refusal("height or width cannot be negative");
  return { width, height, unitMeters: unitArg(args[at + 2]) };
}

/** Redis prints a coordinate with 17 decimals, not 17 digits. */
class DegreesReply extends DoubleReply {
  override get text(): string {
    return this.value.toFixed(17).replace(/\.?0+$/, "");
  }
}

export const pointReply = ({ longitude, latitude }: Point): Reply => [
  new DegreesReply(longitude),
  new DegreesReply(latitude),
];

export const distanceReply = (distance: number): Reply => distance.toFixed(4);
