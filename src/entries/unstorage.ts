/** `ebbdb/unstorage`: a driver for unstorage, Nitro and Nuxt. */
export { type DriverOptions, default, type EbbdbDriver } from "../adapters/unstorage.js";
