/**
 * What the eviction policy knows of each key, kept across a restart in a file of its own.
 *
 * Reads are in no log, and a dump has room only for whole seconds or one counter. This file is an RDB too, for the sake
 * of the codec and its checksum: each key is a string whose value is its idle time in hundredths of a second, and whose
 * FREQ is its standing with the policy. It is a hint. It names keys and never makes one, so a file that is missing,
 * stale or damaged costs a few hits and nothing else.
 */
import type { ByteString } from "../base/bytes.js";
import { EbbdbError } from "../base/errors.js";
import { nextTurn } from "../base/slices.js";
import type { Engine } from "../engine/engine.js";
import { POLICIES, type PolicyName } from "../engine/eviction/policies.js";
import { MAX_KEY_BYTES } from "../engine/keyspace/key-probe.js";
import type { TableWalk } from "../engine/keyspace/table-walk.js";
import type { HasTime } from "../engine/memory/memory.js";
import { Snapshot } from "../engine/snapshot.js";
import type { ByteSource } from "./codec/byte-flow.js";
import { Crc64 } from "./codec/crc64.js";
import { RdbEncoder } from "./codec/encoder.js";
import { Opcode, TypeId } from "./codec/format.js";
import { RdbParser } from "./codec/parser.js";
import { Span } from "./codec/span.js";
import { OLDEST_WRITTEN_VERSION } from "./codec/versions.js";
import type { RdbVisitor, VisitedKey } from "./codec/visitor.js";
import { pushInSlices } from "./loader.js";
import { runSlice, type SliceOptions } from "./slice-options.js";

export const USAGE_FILE_NAME = "ebbdb.usage";

const POLICY_FIELD = "ebbdb-usage-policy";
const STEPS_PER_SECOND = 100;
const MAX_IDLE_STEPS = 2 ** 31 - 1;
const KEYS_PER_CLOCK_READING = 256;
const CHUNK_BYTES = 256 * 1024;

/** Whether the policy goes by use, so that there is anything to keep. */
export const keepsUsage = (engine: Engine): boolean => engine.limit.recordedUsage !== undefined;

/** The file, in slices while writes go on. Each chunk holds until the next is asked for. */
export async function* usageChunks(engine: Engine, options: SliceOptions = {}): AsyncGenerator<Buffer, void, void> {
  while (runSlice(options, () => engine.usage.continueChange())) await nextTurn();
  const encoder = new RdbEncoder(OLDEST_WRITTEN_VERSION, false, 2 * CHUNK_BYTES);
  const { out } = encoder;
  const crc = new Crc64();
  const snapshot = new Snapshot(engine);
  try {
    encoder.magic();
    encoder.aux("ctime", String(Math.floor(engine.readClock() / 1000)));
    encoder.aux(POLICY_FIELD, engine.usage.name);
    for (const { index, walk } of snapshot.databases) {
      encoder.selectDb(index);
      while (!runSlice(options, (hasTime) => writeKeys(engine, walk, encoder, hasTime))) {
        if (out.length >= CHUNK_BYTES) {
          crc.update(out.buffer, 0, out.length);
          yield out.view();
          out.reset();
        }
        await nextTurn();
      }
    }
  } finally {
    snapshot.close();
  }
  out.byte(Opcode.end);
  encoder.checksum(crc);
  yield out.view();
}

/** Returns true once the walk has ended. */
function writeKeys({ usage }: Engine, walk: TableWalk, encoder: RdbEncoder, hasTime: HasTime): boolean {
  const digits = new Span();
  for (let count = 1; walk.advance(); count++) {
    // A key that was copied aside has been written since, and counts as new when it is left out.
    if (walk.page !== undefined) {
      const records = usage.recordsOf(walk.page);
      const idleSteps = Math.round(records.orderedIdleSecondsOf(walk.usage) * STEPS_PER_SECOND);
      digits.setInteger(Math.min(idleSteps, MAX_IDLE_STEPS));
      encoder.keyPrefix(undefined, undefined, records.standingOf(walk.usage));
      encoder.out.byte(TypeId.string);
      encoder.string(walk.bytes, walk.keyStart, walk.valueStart);
      encoder.string(digits.bytes, digits.start, digits.end);
    }
    if (encoder.out.length >= CHUNK_BYTES || (count % KEYS_PER_CLOCK_READING === 0 && !hasTime())) return false;
  }
  return true;
}

class UsageRestorer implements RdbVisitor {
  hasResumed = false;
  private policy: PolicyName | undefined = undefined;
  private isOutdated = false;
  private idleSteps = 0;

  constructor(
    private readonly engine: Engine,
    private readonly loadedAtSeconds: number,
  ) {}

  aux(name: ByteString, value: ByteString): void {
    if (name === "ctime") this.isOutdated = Number(value) < this.loadedAtSeconds;
    if (name === POLICY_FIELD && Object.hasOwn(POLICIES, value)) this.policy = value as PolicyName;
  }

  string({ bytes, start, end }: Span): void {
    this.idleSteps = 0;
    for (let at = start; at < end; at++) this.idleSteps = (this.idleSteps * 10 + (bytes[at] & 0xf)) % 2 ** 31;
  }

  endKey({ db, name, frequency: standing = 0 }: VisitedKey): void {
    const { engine, policy } = this;
    if (policy === undefined || this.isOutdated || name.length > MAX_KEY_BYTES || db >= engine.databaseCount) return;
    const { table } = engine.database(db);
    const entry = table.find(engine.probe.loadBytes(name.bytes, name.start, name.end));
    if (entry === 0) return;
    const idleSeconds = this.idleSteps / STEPS_PER_SECOND;
    const records = engine.usage.catchUp(table, entry);
    const { word } = POLICIES[policy];
    if (policy === engine.usage.name || (word !== "node" && word === engine.usage.declaration.word)) {
      records.resume(table, entry, idleSeconds, standing);
      this.hasResumed = true;
    } else if (word === "counter") {
      if (engine.limit.recordedUsage === "frequency") records.restore(table, entry, { frequency: standing });
    } else if (engine.usage.declaration.word !== "counter") records.restore(table, entry, { idleSeconds });
  }
}

/**
 * Applies the file to the keys that were just loaded, before any command runs. `loadedAux` is that of their dump or
 * base: if that is the newer of the two, it knows better. Damage ends the reading, and is no error.
 */
export async function restoreUsage(
  engine: Engine,
  source: ByteSource,
  { loadedAux }: { readonly loadedAux?: ReadonlyMap<ByteString, ByteString> } = {},
): Promise<void> {
  if (!keepsUsage(engine)) return;
  const restorer = new UsageRestorer(engine, Number(loadedAux?.get("ctime")));
  const parser = new RdbParser(restorer, { file: USAGE_FILE_NAME });
  // One reading of the clock serves the whole file, or the keys at its end would seem newer.
  engine.readClock();
  try {
    await pushInSlices(source, parser);
  } catch (error) {
    if (!(error instanceof EbbdbError)) throw error;
  } finally {
    if (restorer.hasResumed) for (const _ of engine.usage.records.finishResuming()) await nextTurn();
  }
}
