/** `ebbdb/aof`: reads Redis's and ebbdb's append-only files without loading them. */
export { CorruptFileError, EbbdbError, UnsupportedFileError, UsageError } from "../base/errors.js";
export { type Manifest, type ManifestEntry, parseManifest } from "./manifest.js";
export { type AofCommand, type ReadAofOptions, readAof, type TornTail } from "./read-aof.js";
