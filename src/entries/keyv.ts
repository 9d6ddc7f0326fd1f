/** `ebbdb/keyv`: a store for Keyv and cache-manager. */
export { KeyvStore } from "../adapters/keyv.js";
