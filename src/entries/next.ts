/** `ebbdb/next`: the two cache handlers of Next.js 16, on a cache that all its processes share. */
export { type CacheHandler, type CacheHandlerClass, createCacheHandler } from "../adapters/next/cache-handler.js";
export type { HandlerOptions } from "../adapters/next/render-store.js";
export { createUseCacheHandler, type UseCacheHandler } from "../adapters/next/use-cache-handler.js";
