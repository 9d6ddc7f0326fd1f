import { randomBelow, seededRandom } from "../../src/base/random.js";

export const KEY_TYPES = ["string", "list", "set", "zset", "hash", "stream"];

const WORDS = ["a", "b", "c", "d", "ab", "abc", "B", "z", "0", "1", "2", "-1", "10", "007", "1.5"];
const ODD_WORDS = ["", " ", "\0", "a\0b", "\xff\xfe", "\r\n", "caf\xc3\xa9", "x".repeat(70), "y".repeat(300)];
export const INTEGER_LIMITS = [
  "9223372036854775807",
  "9223372036854775806",
  "-9223372036854775808",
  "-9223372036854775807",
  "9007199254740993",
  "4294967296",
  "2147483648",
  "-2147483649",
];
export const NOT_INTEGERS = [
  "",
  "x",
  "1.0",
  " 1",
  "1 ",
  "+1",
  "01",
  "-0",
  "9223372036854775808",
  "-9223372036854775809",
];
const ODD_FLOATS = ["inf", "-inf", "+inf", "Infinity", "1e308", "-1e308", "5e-324", "1e17", "0x10", ".5", "5.", "1E2"];
const NOT_FLOATS = ["", "x", "nan", " 1", "1 ", "1e", "--1", "1e99999", "1e-99999"];

export const REDIS_8 = "redis-8.8";
export const VALKEY = "valkey-9.1";

/** The seeded choices that generators make. Edge cases are mixed in, so a generator need only say what kind it wants. */
export class Draw {
  #lifetimes = new Set();

  /** `server` is the one that will be asked, so that generators can add the options that only it has. */
  constructor(seed, server = "redis-7.0") {
    this.server = server;
    this.random = seededRandom(seed);
  }

  chance(probability) {
    return this.random() < probability;
  }

  /** Both ends included. */
  between(min, max) {
    return min + randomBelow(this.random, max - min + 1);
  }

  pick(...choices) {
    return choices[randomBelow(this.random, choices.length)];
  }

  /** The arguments, or none. */
  maybe(...args) {
    return this.chance(0.5) ? args : [];
  }

  /** The arguments, one time in eight. */
  rarely(...args) {
    return this.chance(0.125) ? args : [];
  }

  /** Whether the server is one of these. */
  isOn(...servers) {
    return servers.includes(this.server);
  }

  repeat(min, max, make) {
    return Array.from({ length: this.between(min, max) }, make);
  }

  shuffled(...items) {
    return items
      .map((item) => [this.random(), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  }

  /** Mostly one of three keys meant for that type; sometimes a key of another type, or an odd or missing one. */
  key(type) {
    if (this.chance(0.04)) return this.pick("missing", "", "\xff\0key");
    return `${type === undefined || this.chance(0.06) ? this.pick(...KEY_TYPES) : type}:${this.between(0, 2)}`;
  }

  /** A member, field or value from a small pool, so that they meet again. */
  word() {
    if (this.chance(0.85)) return this.pick(...WORDS);
    return this.chance(0.7) ? this.pick(...ODD_WORDS) : this.pick(...INTEGER_LIMITS);
  }

  /** Mostly in the range; sometimes a 64-bit limit, or no integer. */
  integer(min = -6, max = 6) {
    if (this.chance(0.88)) return this.between(min, max);
    return this.chance(0.65) ? this.pick(...INTEGER_LIMITS) : this.pick(...NOT_INTEGERS);
  }

  /** The same without the limits, for where Redis would try to allocate or loop that much. */
  smallInteger(min = -6, max = 6) {
    return this.chance(0.95) ? this.between(min, max) : this.pick(...NOT_INTEGERS);
  }

  float() {
    if (this.chance(0.85)) return this.between(-20, 20) / this.pick(1, 1, 2, 10);
    return this.chance(0.7) ? this.pick(...ODD_FLOATS) : this.pick(...NOT_FLOATS);
  }

  pattern() {
    return this.pick("*", "a*", "?", "*:[01]", "[^a]*", "s*:?", "\\a", "[a-c]*", "*b*", "", "[", "[]", "[b-a]", "*\\");
  }

  /**
   * A time in the form of SET's option EX, PX, EXAT or PXAT: far ahead, long past, or invalid. No two lifetimes are
   * close, so that no reply depends on when each side read its clock.
   */
  time(form) {
    if (this.chance(0.15)) return this.pick(0, -1, "x", "", "9223372036854775807", "-9223372036854775808");
    const unitsPerSecond = form.startsWith("P") ? 1000 : 1;
    if (form.endsWith("AT"))
      return this.chance(0.1) ? 1000 : (9e9 + this.between(0, 3)) * unitsPerSecond + this.pick(0, 499, 500);
    let hours = this.between(1, 500_000);
    while (this.#lifetimes.has(hours)) hours++;
    this.#lifetimes.add(hours);
    return hours * 3600 * unitsPerSecond;
  }
}
