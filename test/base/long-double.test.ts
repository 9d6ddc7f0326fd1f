import { expect, test } from "vitest";
import { addLongDoubles, formatLongDouble, parseLongDouble } from "../../src/base/long-double.js";

function sum(a, b) {
  const result = addLongDoubles(parseLongDouble(a), parseLongDouble(b));
  return result && formatLongDouble(result);
}

test.each([
  ["0.1", "0.2", "0.3"],
  ["1000", "0.1", "1000.09999999999999998"],
  ["9223372036854775807", "1", "9223372036854775808"],
  ["18446744073709551616", "1", "18446744073709551616"],
  ["18446744073709551616", "3", "18446744073709551620"],
  ["0x1.8p1", ".5", "3.5"],
  ["-1e-18", "0", "0"],
  ["0.000003814697265625", "0", "0.00000381469726562"],
  ["1e4932", "1e4932", undefined],
  ["inf", "-Infinity", undefined],
])("%s plus %s is %s", (a, b, expected) => {
  expect(sum(a, b)).toBe(expected);
});

test.each(["", " 1", "1 ", "nan", ".", "1e", "0x", "1\0", "1e4933", "1e-4952", "1e999999999999", "1".repeat(5120)])(
  "text %# is not a long double",
  (text) => {
    expect(parseLongDouble(text)).toBeUndefined();
  },
);
