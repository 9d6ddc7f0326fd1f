import { randomBelow } from "../../src/base/random.js";

const HOSTILE = [
  "\r\n",
  "\0\0\0\0",
  "*",
  "$",
  "#",
  "-1",
  "9999999999",
  "2147483647",
  "536870000",
  '"',
  "\n\n",
  "#CRC:",
];

/** A copy with a few bytes flipped, cut, repeated or replaced by what a text protocol finds hardest. */
export function mutate(bytes, random) {
  let text = bytes.toString("latin1");
  for (let count = 1 + randomBelow(random, 3); count > 0; count--) {
    const at = randomBelow(random, text.length);
    const [before, after] = [text.slice(0, at), text.slice(at)];
    const changes = [
      () => before + String.fromCharCode(text.charCodeAt(at) ^ (1 << randomBelow(random, 8))) + after.slice(1),
      () => before + after.slice(1 + randomBelow(random, 30)),
      () => before + text.slice(randomBelow(random, text.length)).slice(0, 60) + after,
      () => before + HOSTILE[randomBelow(random, HOSTILE.length)] + after.slice(randomBelow(random, 2)),
      () => before + after.replace(/\d+/, () => HOSTILE[5 + randomBelow(random, 4)]),
      () => before,
    ];
    text = changes[randomBelow(random, changes.length)]();
  }
  return Buffer.from(text, "latin1");
}
