import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import type { RdbFormat } from "./format.js";
import type { ListpackItems } from "./packed/listpack.js";
import type {
  ArrayIndex,
  DamageRecord,
  RdbEncoding,
  RdbType,
  StreamEntry,
  StreamGroup,
  StreamIdempotence,
  StreamMeta,
} from "./records.js";
import { Span } from "./span.js";

/** The key being read. One object serves every key, and holds from `beginKey` to `endKey`. */
export class VisitedKey {
  readonly name = new Span();
  db = 0;
  type: RdbType = "string";
  encoding: RdbEncoding = "plain";
  hasFieldDeadlines = false;
  expiresAtMs: Int64 | undefined = undefined;
  idleSeconds: number | undefined = undefined;
  frequency: number | undefined = undefined;
  /** What modules have attached to the key. The visitor may keep it. */
  metadata: Uint8Array | undefined = undefined;
  /** Where the key starts, with its deadline and usage. */
  offsetBytes = 0;
  /** Its size in the file. Set for `endKey`. */
  sizeBytes = 0;
}

/** What we read without loss, and some or all servers refuse. */
export type Oddity =
  "streamLength" | "emptyStreamNode" | "emptyArray" | "longShortString" | "preReleaseLibrary" | "enterpriseOpcode";

/**
 * What a parser finds, in file order. A Span holds only during the call that receives it.
 * A collection may turn out to have no items. Redis passes over such a key, unless it is a stream.
 */
export interface RdbVisitor {
  header?(format: RdbFormat): void;
  aux?(name: ByteString, value: ByteString): void;
  functionLibrary?(code: ByteString): void;
  /** The whole record, with its opcode. The visitor may keep it. */
  moduleAux?(record: Uint8Array): void;
  /** What the file says of the keys to come in a database. Nothing vouches for it. */
  announcedKeys?(db: number, keyCount: number): void;
  beginKey?(key: VisitedKey): void;
  string?(value: Span): void;
  /** An item of a list or a set. */
  item?(item: Span): void;
  field?(field: Span, value: Span, expiresAtMs: number | undefined): void;
  /** Is offered the whole of a small hash or set, which has no name twice. Unless it returns true, the items follow. */
  allItems?(items: ListpackItems): boolean;
  scoredMember?(member: Span, score: number): void;
  streamEntry?(entry: StreamEntry): void;
  /** After a stream's entries and before its groups. */
  streamMeta?(meta: StreamMeta): void;
  streamGroup?(group: StreamGroup): void;
  /** After the groups, unless it is as in a new stream. */
  streamIdempotence?(idempotence: StreamIdempotence): void;
  /** Before an array's elements, unless nothing was ever inserted. */
  arrayLastInserted?(index: ArrayIndex): void;
  /** By rising index. */
  arrayElement?(index: ArrayIndex, value: Span): void;
  /** The value from the module's id to its end mark. The visitor may keep it. */
  moduleValue?(bytes: Uint8Array): void;
  /** In the current key, if there is one. It may be told more than once. */
  oddity?(oddity: Oddity): void;
  endKey?(key: VisitedKey): void;
  /** Only in salvage: in place of `endKey`, when damage takes the rest of the value. */
  cutKey?(key: VisitedKey): void;
  /** Only in salvage. */
  damage?(damage: DamageRecord): void;
}
