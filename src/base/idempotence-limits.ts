/** How long, and how many messages of each producer, a stream's IDMP remembers. */

export const DEFAULT_IDEMPOTENCE = { durationSeconds: 100, maxSize: 100 } as const;

/** Redis refuses a command or a file with more, or with 0. */
export const MAX_IDEMPOTENCE = { durationSeconds: 86_400, maxSize: 10_000 } as const;
