import { openShared } from "ebbdb";

const opening = openShared({ dir: process.env.DATA_DIR });

export async function GET() {
  const cache = await opening;
  return new Response(`visit ${await cache.incr("visits")}`);
}
