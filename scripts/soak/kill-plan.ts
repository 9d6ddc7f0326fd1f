/** The endless run of writes that a killed writer and its checker both derive from a seed. */
import { seededRandom } from "../../src/base/random.js";
import { randomUnit, type Write } from "./model.js";

/** Written by every unit, with its number, so that the checker knows how far the recovered history goes. */
export const PROGRESS_KEY = "progress";

export const timeOfUnit = (number: number): number => 1_700_000_000_000 + 50 * number;

export const unitNumbered = (seed: number, number: number): Write[] =>
  randomUnit(seededRandom(Math.imul(seed, 0x9e3779b1) ^ Math.imul(number, 0x85ebca6b)), timeOfUnit(number));
