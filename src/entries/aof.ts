/** `ebbdb/aof`: reads Redis's and ebbdb's append-only files without loading them. */

export { type Manifest, type ManifestEntry, parseManifest } from "../aof/manifest.js";
export { CorruptFileError, EbbdbError, UnsupportedFileError, UsageError } from "../base/errors.js";
export type { PassedOverFile } from "../directory/plan/parts-at.js";
export { type AofCommand, type ReadAofOptions, readAof, type TornTail } from "../directory/plan/read-aof.js";
