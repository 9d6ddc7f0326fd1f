/** The package's version. A test keeps it equal to package.json's. */
export const EBBDB_VERSION = "0.3.0";

/** The Redis release whose behaviour we follow, for clients and tools that decide by version. */
export const REDIS_VERSION = "7.0.15";
