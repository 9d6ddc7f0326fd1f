/** Returns numbers from 0 up to, and not including, 1. */
export type Random = () => number;

/** A small generator (a Weyl sequence through an integer mixer) for runs that must repeat. Not for secrets. */
export function seededRandom(seed: number): Random {
  let state = seed | 0;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
}

export const randomBelow = (random: Random, bound: number): number => Math.floor(random() * bound);
