/** Lua's `math`, with Redis's random numbers, and the library `bit`. */
import { fail } from "../lua/code.js";
import { power } from "../lua/machine.js";
import { meter } from "../lua/meter.js";
import { type NativeCode, NO_VALUES, type Results } from "../lua/values.js";
import { badArgument, int32Arg, numberArg, type Values } from "./arguments.js";

const ofOne =
  (calculate: (x: number) => Results): NativeCode =>
  (args) =>
    calculate(numberArg(args, 0));

const ofTwo =
  (calculate: (x: number, y: number) => number): NativeCode =>
  (args) =>
    calculate(numberArg(args, 0), numberArg(args, 1));

const ofMany =
  (read: (args: Values, at: number) => number, combine: (x: number, y: number) => number): NativeCode =>
  (args) => {
    let result = read(args, 0);
    for (let at = 1; at < args.length; at++) result = combine(result, read(args, at));
    return result;
  };

/** In two halves, since the whole power of two may not be a double. */
const timesPowerOfTwo = (x: number, exponent: number): number =>
  x === 0 ? x : x * 2 ** (exponent >> 1) * 2 ** (exponent - (exponent >> 1));

function frexp(x: number): Results {
  if (x === 0 || !Number.isFinite(x)) return [x, 0];
  let exponent = Math.floor(Math.log2(Math.abs(x)));
  while (Math.abs(timesPowerOfTwo(x, -exponent)) >= 1) exponent++;
  return [timesPowerOfTwo(x, -exponent), exponent];
}

/** The generator is POSIX's rand48. A number is a seed that has not been used yet. */
let randomState: bigint | number = 0;

export function seedRandom(seed: number): void {
  randomState = seed;
}

function random(args: Values): number {
  const MAX = 2 ** 31 - 1;
  const state = typeof randomState === "number" ? (BigInt(randomState >>> 0) << 16n) | 0x330en : randomState;
  randomState = BigInt.asUintN(48, state * 0x5deece66dn + 11n);
  meter.spend(10);
  const share = (Number(randomState >> 17n) % MAX) / MAX;
  if (args.length === 0) return share;
  if (args.length > 2) fail("wrong number of arguments");
  const low = args.length === 1 ? 1 : int32Arg(args, 0);
  const high = int32Arg(args, args.length - 1);
  return low > high ? badArgument(args.length - 1, "interval is empty") : Math.floor(share * (high - low + 1)) + low;
}

const AS_IN_JAVASCRIPT = [
  "abs",
  "acos",
  "asin",
  "atan",
  "ceil",
  "cos",
  "cosh",
  "exp",
  "floor",
  "log",
  "log10",
  "sin",
  "sinh",
  "sqrt",
  "tan",
  "tanh",
] as const;
const RADIANS_PER_DEGREE = Math.PI / 180;
const fmod = ofTwo((x, y) => x % y);

export const mathFields: Record<string, NativeCode | number> = {
  ...Object.fromEntries(AS_IN_JAVASCRIPT.map((name) => [name, ofOne(Math[name])])),
  atan2: ofTwo(Math.atan2),
  deg: ofOne((x) => x / RADIANS_PER_DEGREE),
  fmod,
  frexp: ofOne(frexp),
  huge: Number.POSITIVE_INFINITY,
  ldexp: (args) => timesPowerOfTwo(numberArg(args, 0), int32Arg(args, 1)),
  // Unlike Math.max and Math.min, these two pass over a later NaN.
  max: ofMany(numberArg, (x, y) => (x !== y && y >= x ? y : x)),
  min: ofMany(numberArg, (x, y) => (x !== y && y <= x ? y : x)),
  mod: fmod,
  modf: ofOne((x) => [Math.trunc(x), Math.abs(x) === Number.POSITIVE_INFINITY ? 1 / x : x % 1]),
  pi: Math.PI,
  pow: ofTwo(power),
  rad: ofOne((x) => x * RADIANS_PER_DEGREE),
  random,
  randomseed(args) {
    seedRandom(int32Arg(args, 0));
    return NO_VALUES;
  },
};

const sum = new DataView(new ArrayBuffer(8));

/** The library rounds by adding a large number, and takes the low half of the sum's bits. */
function bitsArg(args: Values, at: number): number {
  sum.setFloat64(0, numberArg(args, at) + 1.5 * 2 ** 52);
  return sum.getInt32(4);
}

const shifting =
  (shift: (bits: number, count: number) => number): NativeCode =>
  (args) =>
    shift(bitsArg(args, 0), bitsArg(args, 1)) | 0;

export const bitFunctions: Record<string, NativeCode> = {
  arshift: shifting((bits, count) => bits >> count),
  band: ofMany(bitsArg, (x, y) => x & y),
  bnot: (args) => ~bitsArg(args, 0),
  bor: ofMany(bitsArg, (x, y) => x | y),
  bswap(args) {
    const bits = bitsArg(args, 0);
    return (bits >>> 24) | ((bits >>> 8) & 0xff00) | ((bits & 0xff00) << 8) | (bits << 24);
  },
  bxor: ofMany(bitsArg, (x, y) => x ^ y),
  lshift: shifting((bits, count) => bits << count),
  rol: shifting((bits, count) => (bits << count) | (bits >>> -count)),
  ror: shifting((bits, count) => (bits >>> count) | (bits << -count)),
  rshift: shifting((bits, count) => bits >>> count),
  tobit: (args) => bitsArg(args, 0),
  tohex(args) {
    const all = (bitsArg(args, 0) >>> 0).toString(16).padStart(8, "0");
    const count = args.length < 2 ? 8 : bitsArg(args, 1);
    const digits = all.slice(8 - Math.min(Math.abs(count), 8));
    return count < 0 ? digits.toUpperCase() : digits;
  },
};
