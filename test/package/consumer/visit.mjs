import { open } from "ebbdb";

const cache = await open({ dir: process.argv[2] });
console.log(cache.incr("visits"));
await cache.flush();
process.exit(); // Without close(), so that the next run has to recover.
