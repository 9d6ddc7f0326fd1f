import { openShared } from "ebbdb";

/** A static page, so the workers of `next build` open the directory too. */
export default async function Page() {
  const cache = await openShared({ dir: process.env.DATA_DIR });
  return <p>{`rendered ${await cache.incr("renders")}`}</p>;
}
