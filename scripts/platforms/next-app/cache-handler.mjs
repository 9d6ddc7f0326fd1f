import { createCacheHandler } from "ebbdb/next";

export default createCacheHandler({ dir: process.env.DATA_DIR });
