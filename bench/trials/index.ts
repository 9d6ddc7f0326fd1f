import * as collections from "./collections.js";
import * as compression from "./compression.js";
import * as files from "./files.js";
import * as network from "./network.js";
import * as stalls from "./stalls.js";
import * as strings from "./strings.js";

export const trials = { ...strings, ...collections, ...compression, ...files, ...stalls, ...network };

export type TrialName = keyof typeof trials;

/** What a trial takes after its folder. */
export type TrialArgs<Name extends TrialName> =
  Parameters<(typeof trials)[Name]> extends [string, ...infer Rest] ? Rest : never;
