/** `ebbdb/next`: the two cache handlers of Next.js 16, on a cache that all its processes share. */
export { type CacheHandler, type CacheHandlerClass, createCacheHandler } from "./next/cache-handler.js";
export type { HandlerOptions } from "./next/render-store.js";
export { createUseCacheHandler, type UseCacheHandler } from "./next/use-cache-handler.js";
