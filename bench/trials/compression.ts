/** How many JSON documents fit under one limit, and what a read costs. */
import { open } from "ebbdb";
import { type Suite, step } from "../suite.js";
import { callsPerSecond, expectEqual, type Figures, keyAt, repeat, scattered, valueAt } from "../workload.js";

const OFFERED_COUNT = 110_000;
const READ_COUNT = 150_000;

/** An order of about 2 KB: repeated names, and values of which the codes do not compress. */
const documentAt = (index: number): string =>
  JSON.stringify({
    id: index,
    customer: { id: valueAt(index, 22), country: "NL", newsletter: index % 3 === 0 },
    lines: Array.from({ length: 14 }, (_, line) => ({
      productCode: valueAt(index * 14 + line, 12),
      quantity: 1 + ((index + line) % 5),
      unitPriceCents: scattered(index + line, 20_000),
      currency: "EUR",
      status: line % 4 === 0 ? "backordered" : "shipped",
      warehouse: `warehouse-${(index + line) % 7}`,
    })),
  });

async function compression(isOn: boolean): Promise<Figures> {
  const cache = await open({ maxmemory: "64mb", maxmemoryPolicy: "allkeys-lru", compression: isOn });
  await repeat(OFFERED_COUNT, (i) => cache.set(keyAt(i), documentAt(i)));
  const keys = cache.keys();
  let hits = 0;
  const reads = await callsPerSecond(READ_COUNT, (step) => {
    if (cache.get(keys[scattered(step, keys.length)]) !== undefined) hits++;
  });
  expectEqual("hits", hits, READ_COUNT);
  await cache.close();
  return { documents: keys.length, readMicroseconds: 1e6 / reads };
}

export const compressionSuite: Suite = {
  name: "compression",
  title: "Compression of 2 KB JSON documents",
  steps: [step("ebbdb", () => compression(true)), step("compression off", () => compression(false))],
  rows: [
    { label: "Documents in 64 MB", figure: "documents", peer: "compression off" },
    { label: "A read, µs", figure: "readMicroseconds", peer: "compression off", lessIsBetter: true },
  ],
};
