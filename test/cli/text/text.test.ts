import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { toByteString } from "../../../src/base/bytes.js";
import { formatTime } from "../../../src/base/format-time.js";
import { parseKey } from "../../../src/cli/key-filter.js";
import { parseSize } from "../../../src/cli/options.js";
import { csvCell, htmlText, safeJson, scriptJson, showBytes } from "../../../src/cli/text/safe-text.js";
import { parseDuration, parseTime } from "../../../src/cli/text/time.js";
import { formatBytes, formatDuration } from "../../../src/cli/text/units.js";

const THREE_AM = Date.UTC(2026, 2, 1, 3);

test.each([
  ["2026-03-01T03:00:00Z", THREE_AM],
  ["2026-03-01 03:00z", THREE_AM],
  ["20260301T040000+0100", THREE_AM],
  ["2026-02-28T21:30:00.25-05:30", THREE_AM + 250],
  [`${THREE_AM / 1000}`, THREE_AM],
  [`${THREE_AM / 1000}.5`, THREE_AM + 500],
  [`${THREE_AM}`, THREE_AM],
])("the time %s", (text, timeMs) => {
  expect(parseTime(text)).toBe(timeMs);
  expect(parseTime(formatTime(timeMs))).toBe(timeMs);
});

test("a time with no zone is local", () => {
  vi.stubEnv("TZ", "Asia/Tokyo");
  onTestFinished(() => vi.unstubAllEnvs());
  expect(parseTime("2026-03-01T12:00")).toBe(THREE_AM);
  expect(parseTime("20260301")).toBe(THREE_AM - 12 * 3_600_000);
  expect(["202603011200", "20260301120001"].map(parseTime)).toEqual([THREE_AM, THREE_AM + 1000]);
});

test("ten digits that are a past hour, and as Unix seconds still to come, are not guessed at", () => {
  vi.useFakeTimers({ now: THREE_AM });
  onTestFinished(() => vi.useRealTimers());
  expect(() => parseTime("2026022803")).toThrow(/202602280300/);
  expect(["2026022803.0", "2030010100"].map(parseTime)).toEqual([2026022803000, 2030010100000]);
});

test.each([
  "",
  "yesterday",
  "01/03/2026",
  "2026-02-30",
  "2026-03-01T25:00Z",
  "2026-03-01T03:61Z",
  "-5",
  "2 months",
  "2h foo",
  "20260230025959",
  "1772334000000000",
  "9".repeat(20),
])("%j is not a time", (text) => expect(() => parseTime(text)).toThrow(/such as/));

test("a duration needs its unit", () => {
  expect(["90s", "-2h", "+1d 12h", "1.5m", "5ms"].map(parseDuration)).toEqual([9e4, -72e5, 1296e5, 9e4, 5]);
  for (const text of ["90", "1h30", "h", "1y", ""]) expect(() => parseDuration(text)).toThrow(/unit/);
});

test("sizes and durations", () => {
  expect([0, 1023, 1024, 2 ** 20 - 1, 5 * 2 ** 30].map(formatBytes)).toEqual([
    "0 B",
    "1023 B",
    "1.0 KiB",
    "1.0 MiB",
    "5.0 GiB",
  ]);
  expect([0, 12_000, 3_660_000, 86_400_000].map(formatDuration)).toEqual(["0 s", "12 s", "1 h 1 min", "1 d"]);
});

test("any key is shown without control characters, and can be pasted back as an argument", () => {
  const keys = fc.oneof(
    fc.uint8Array(),
    fc.string({ unit: "binary" }),
    fc.string({ unit: fc.constantFrom(...'é "\\\x9b') }),
  );
  fc.assert(
    fc.property(keys.map(toByteString), (key) => {
      expect(showBytes(key)).not.toMatch(/\p{C}/u);
      expect(parseKey(showBytes(key))).toBe(key);
    }),
    { seed: 1, numRuns: 500 },
  );
  expect(["user:1", "Zoë", "a b", "\x1b[2J"].map((key) => showBytes(toByteString(key)))).toEqual([
    "user:1",
    "Zoë",
    '"a b"',
    '"\\x1b[2J"',
  ]);
});

test("text stays text in JSON, a page and CSV", () => {
  expect(safeJson("\x1b\x7f\x9b\u202e")).toBe('"\\u001b\\u007f\\u009b\\u202e"');
  expect(scriptJson("</script><!--")).toBe('"\\u003c/script\\u003e\\u003c!--"');
  expect(htmlText('<a href="x">&')).toBe("&#60;a href=&#34;x&#34;&#62;&#38;");
  expect(["=1+1", " @x", "-2", 'a,"b"', "plain"].map(csvCell)).toEqual(["'=1+1", "' @x", "'-2", '"a,""b"""', "plain"]);
});

test("a duration is a time before now, and with a plus one after it", () => {
  const nowMs = parseTime("now");
  const hours = ["2h", "-2H", "2 hours ago", "1h60min", "+2h", "in 2 hrs"].map(
    (text) => (parseTime(text) - nowMs) / 3.6e6,
  );
  expect(hours).toEqual([-2, -2, -2, -2, 2, 2]);
});

test("sizes are read as redis.conf has them, and as we print them", () => {
  expect(["500", "1,000", "1k", "1KB", "1.5 MiB", "2gb"].map(parseSize)).toEqual([
    500,
    1000,
    1000,
    1024,
    1.5 * 2 ** 20,
    2 ** 31,
  ]);
  expect(() => parseSize("1,5mb")).toThrow(/such as/);
});
