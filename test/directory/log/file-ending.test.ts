import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
import { ENDING_BYTES, FileEnding } from "../../../src/directory/log/file-ending.js";

test("an ending is the last bytes of all that was added since it was last forgotten", () => {
  const random = seededRandom(1);
  const ending = new FileEnding();
  let all = [];
  for (let step = 0; step < 500; step++) {
    if (randomBelow(random, 10) === 0) {
      ending.forget();
      all = [];
    }
    const lengthBytes = randomBelow(random, step % 3 === 0 ? 2 * ENDING_BYTES : 60);
    const written = Uint8Array.from({ length: lengthBytes }, () => randomBelow(random, 256));
    ending.add(written);
    all.push(...written);
    expect([...ending.bytes]).toEqual(all.slice(-ENDING_BYTES));
  }
});
