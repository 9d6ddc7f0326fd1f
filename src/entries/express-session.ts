/** `ebbdb/express-session`: a store for sessions. */
export { SessionStore, type SessionStoreOptions } from "../adapters/express-session.js";
