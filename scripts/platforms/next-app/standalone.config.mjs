/** The manual's config, with a cache handler, which Next.js copies and does not bundle. */
import { resolve } from "node:path";
import documented from "./documented.mjs";

export default { ...documented, cacheHandler: resolve("cache-handler.mjs") };
