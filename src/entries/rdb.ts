/** `ebbdb/rdb`: reads Redis's RDB files from a program. */
export { CorruptFileError, EbbdbError, UnsupportedFileError, UsageError } from "../base/errors.js";
export type {
  RdbArray,
  RdbHashField,
  RdbKey,
  RdbKeyMetadata,
  RdbModuleValue,
  RdbScoredMember,
  RdbStream,
  RdbStreamEntry,
  RdbStreamGroup,
  RdbStreamIdempotence,
} from "../rdb/public-keys.js";
export { type RdbInputSource, type ReadRdbOptions, readRdb } from "../rdb/read-rdb.js";
