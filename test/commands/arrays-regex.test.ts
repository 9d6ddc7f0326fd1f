import { expect, test } from "vitest";
import { compileRegex } from "../../src/commands/arrays/regex.js";
import { findServer, startRedis } from "../support/redis.js";

const VALUES = ["a", "ab c", " a ", "\xe9", "\xc9", "\\", "a\nb", "a)", "a.", "\xc3\xa9", "\0b", "]", "\xb5", "\xff"];
const PATTERNS = [
  ...String.raw`\<a .\> \<.$ [\d] a** a+* a{,2}b a) \xe9 ^.$ ^..$ a.b ^b a$ []] \w$ \y (?i)A \Qa.\E \\Q [^a-z] \W`.split(
    " ",
  ),
  ...["\xe9", "[\xe0-\xff]", "[b-\xd0]"],
];

test.skipIf(!findServer("redis-8.8"))("a pattern finds the bytes that it finds in Redis", async () => {
  const redis = await startRedis({}, "redis-8.8");
  await redis.call("ARSET", "k", 0, ...VALUES);
  const indexesOf = (pattern, ignoresCase) => {
    try {
      const matches = compileRegex(pattern, ignoresCase);
      return VALUES.flatMap((value, index) => (matches(value) ? [index] : []));
    } catch {
      return "refused";
    }
  };
  for (const pattern of PATTERNS) {
    for (const flags of [[], ["NOCASE"]]) {
      const real = await redis.call("ARGREP", "k", "-", "+", "RE", pattern, ...flags);
      expect
        .soft(indexesOf(pattern, flags.length > 0), `${pattern} ${flags}`)
        .toEqual(Array.isArray(real) ? real : "refused");
    }
  }
});
