const { open } = require("ebbdb");

open({ dir: process.argv[2] }).then(async (cache) => {
  console.log(cache.incr("visits"));
  await cache.flush();
  process.exit(); // Without close(), so that the next run has to recover.
});
