/**
 * What must hold at every start, whatever was done to the directory: each write that is owed is loaded, or lies in a file
 * that `recovery` names; or else `open()` refuses and changes nothing. And `ebbdb dump` and `replayAof` agree with it.
 */
import assert from "node:assert/strict";
import { join } from "node:path";
import { EbbdbError, UsageError } from "../../../src/base/errors.js";
import { readContents } from "../../../src/cli/input/contents.js";
import { withSource } from "../../../src/cli/input/source.js";
import { type Cache, type Options, open, type Recovery } from "../../../src/entries/index.js";
import { replayAof } from "../../../src/entries/testing.js";
import { filesUnder, keysUnder, type Scene } from "./scene.js";

/** The keys that a reader gives, or its refusal. */
type Reading = string[] | EbbdbError;

const refusalOf = (error: unknown): EbbdbError => {
  if (error instanceof EbbdbError) return error;
  throw error;
};

/** By the code of `ebbdb dump`, in this process, which is a hundred times as fast. Its remarks are dropped. */
async function dumpedKeys(dir: string): Promise<string[]> {
  const { write } = process.stderr;
  process.stderr.write = () => true;
  try {
    return await withSource(dir, async (source) => {
      const keys: string[] = [];
      for await (const batch of readContents(source)) {
        for (const record of batch) if (record.kind === "key") keys.push(record.key);
      }
      return keys.sort();
    });
  } finally {
    process.stderr.write = write;
  }
}

async function replayedKeys(dir: string): Promise<string[]> {
  const { cache } = await replayAof(dir);
  const keys = cache.keys().sort();
  await cache.close();
  return keys;
}

/** Opens the directory and checks all of the above. Undefined if `open()` refuses. */
export async function openAndJudge(scene: Scene, options: Options): Promise<Cache | undefined> {
  const before = filesUnder(scene.dir);
  const readings: Reading[] = [
    await dumpedKeys(scene.dir).catch(refusalOf),
    await replayedKeys(scene.dir).catch(refusalOf),
  ];
  const opened = await open(options).catch(refusalOf);
  if (opened instanceof EbbdbError) {
    scene.story.push(`refused: ${opened.message}`);
    const hasNowhereToSave = !options.appendonly && before.get(scene.dumpPath) === null;
    assert.ok(
      scene.promised === undefined || hasNowhereToSave,
      "open() refused a directory that close() had vouched for",
    );
    const after = filesUnder(scene.dir);
    for (const path of [...before.keys()].filter((each) => each.endsWith("ebbdb.lock"))) before.delete(path);
    assert.deepEqual(after, before, "open() refused, and changed the directory");
    if (options.appendonly)
      assert.ok(
        readings.every((reading) => reading instanceof EbbdbError),
        "a reader took what open() refuses",
      );
    return undefined;
  }
  try {
    const hasLoneLog = before.has(join(scene.dir, scene.names.appendfilename));
    judge(scene, opened, readings, options.appendonly === true, hasLoneLog);
    return opened;
  } catch (error) {
    await opened.close().catch(() => {});
    throw error;
  }
}

const keysIn = (paths: readonly string[]): Set<string> => new Set(paths.flatMap((path) => [...keysUnder(path)]));

/** Where Redis wrote last, what is passed over stays where it is until the first write, and a warning names it. */
function leftInPlace(scene: Scene, warnings: readonly string[]): string[] {
  const named = warnings.filter((each) => !each.includes(" It is set aside in "));
  const paths = named.flatMap((each) => /, and passed over (\S+): /.exec(each)?.[1] ?? []);
  return paths.map((path) => (path.endsWith(".manifest") ? scene.folder : path));
}

function judge(
  scene: Scene,
  cache: Cache,
  readings: readonly Reading[],
  appendonly: boolean,
  hasLoneLog: boolean,
): void {
  const { source, warnings, setAside, sideFiles, tornTail, passedOver } = cache.recovery as Recovery;
  const loaded = cache.keys().sort();
  scene.story.push(`loaded ${loaded.length} keys from ${source}`, ...warnings);
  if (scene.promised !== undefined) assert.deepEqual(loaded, scene.promised, "not what close() had vouched for");

  const uncut = tornTail ? [tornTail, ...tornTail.laterCuts].filter(({ sideFile }) => sideFile === undefined) : [];
  // A crash alone never tears what was acknowledged.
  const torn = scene.isUnharmed ? [] : [...sideFiles, ...uncut.map(({ file }) => file)];
  const aside = keysIn([...setAside, ...torn, ...leftInPlace(scene, warnings)]);
  for (const key of scene.owed) {
    assert.ok(
      cache.exists(key) || aside.has(key),
      `${key} was acknowledged, and is neither loaded nor in a file that recovery names`,
    );
  }
  if (scene.isUnharmed) assert.deepEqual([...warnings, ...setAside], [], "an ordinary start is not quiet");

  // Readers have no settings. They take a tie as a cache with its AOF on does, and have nothing to say of no data.
  if (source === "empty" || (!appendonly && passedOver !== undefined && warnings.length > 0)) return;
  // Nor can they know that two lone files under names of the user's choice belong together. They ask for one.
  if (scene.hasOwnNames && hasLoneLog && readings.every((reading) => reading instanceof UsageError)) return;
  assert.deepEqual(readings, [loaded, loaded], "ebbdb dump and replayAof do not both agree with open()");
}
