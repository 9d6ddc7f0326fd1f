/** EVAL and SCRIPT, and the cache of compiled scripts. */
import type { ByteString } from "../../base/bytes.js";
import type { Args } from "../../engine/command-table.js";
import type { Engine } from "../../engine/engine.js";
import { HEAP_SHARE_BYTES } from "../../engine/memory/heap-share.js";
import type { Session } from "../../engine/session.js";
import type { Reply } from "../../resp/reply.js";
import { integerArg } from "../arguments.js";
import { scriptFlagsOf, withoutHeader } from "./header.js";
import type { CompiledFunction } from "./lua/code.js";
import { compile } from "./lua/compiler.js";
import { cannotRun, checkedKeyCount, messageOfLuaError, metered, runScript, type Script, sha1Of } from "./sandbox.js";

/** All of BullMQ's scripts take a tenth of this. */
const MAX_CACHED_BYTES = Math.min(64 * 2 ** 20, HEAP_SHARE_BYTES / 4);
const BYTES_PER_FUNCTION = 1000;
const BYTES_PER_INSTRUCTION = 160;

const bytesOf = ({ code, inner }: CompiledFunction): number =>
  inner.reduce((sum, each) => sum + bytesOf(each), BYTES_PER_FUNCTION + code.length * BYTES_PER_INSTRUCTION);

interface CachedScript extends Script {
  readonly sizeBytes: number;
}

/** The least recently used go first, and those of EVAL before those of SCRIPT LOAD, whose callers send only a hash. */
class ScriptCache {
  private readonly evaluated = new Map<string, CachedScript>();
  private readonly loaded = new Map<string, CachedScript>();
  private sizeBytes = 0;

  use(sha: string): CachedScript | undefined {
    const scripts = this.loaded.has(sha) ? this.loaded : this.evaluated;
    const script = scripts.get(sha);
    // Until the cache has nearly filled, the order is not worth keeping.
    if (script !== undefined && this.sizeBytes > MAX_CACHED_BYTES / 2 && scripts.delete(sha))
      scripts.set(script.name, script);
    return script;
  }

  add(script: CachedScript): void {
    this.sizeBytes += script.sizeBytes;
    // A quarter goes at once, since finding a Map's first entry passes all that were deleted before it.
    const targetBytes = this.sizeBytes > MAX_CACHED_BYTES ? MAX_CACHED_BYTES * 0.75 : MAX_CACHED_BYTES;
    for (const scripts of this.sizeBytes > targetBytes ? [this.evaluated, this.loaded] : []) {
      for (const [sha, { sizeBytes }] of scripts) {
        if (this.sizeBytes <= (scripts === this.loaded ? MAX_CACHED_BYTES : targetBytes)) break;
        scripts.delete(sha);
        this.sizeBytes -= sizeBytes;
      }
    }
    this.evaluated.set(script.name, script);
  }

  keep(script: CachedScript): void {
    this.evaluated.delete(script.name);
    this.loaded.set(script.name, script);
  }
}

const caches = new WeakMap<Engine, ScriptCache>();

function cacheOf(engine: Engine): ScriptCache {
  const cache = caches.get(engine);
  return cache ?? (caches.set(engine, new ScriptCache()).get(engine) as ScriptCache);
}

function compiled(engine: Engine, source: ByteString): CachedScript {
  const name = sha1Of(source);
  const known = cacheOf(engine).use(name);
  if (known !== undefined) return known;
  const flags = scriptFlagsOf(source);
  const body = metered(
    engine,
    (error) =>
      cannotRun(engine, `ERR Error compiling script (new function): ${messageOfLuaError(error).slice("ERR ".length)}`),
    () => compile(withoutHeader(source), "user_script"),
  );
  const script = { name, body, flags, sizeBytes: source.length + bytesOf(body.compiled) };
  cacheOf(engine).add(script);
  return script;
}

function noScript(engine: Engine): never {
  throw cannotRun(engine, "NOSCRIPT No matching script. Please use EVAL.");
}

export function evaluate(session: Session, args: Args, isByHash: boolean, isReadOnly: boolean): Reply {
  const { engine } = session;
  if (isByHash && args[1].length !== 40) noScript(engine);
  const keyCount = checkedKeyCount(args, integerArg(args[2]));
  const script = isByHash
    ? (cacheOf(engine).use(args[1].toLowerCase()) ?? noScript(engine))
    : compiled(engine, args[1]);
  return runScript(session, script, args, keyCount, { isFunction: false, isReadOnly });
}

export function loadScript({ engine }: Session, args: Args): Reply {
  const script = compiled(engine, args[2]);
  cacheOf(engine).keep(script);
  return script.name;
}

export const findScripts = ({ engine }: Session, args: Args): Reply =>
  args.slice(2).map((sha) => (cacheOf(engine).use(sha.toLowerCase()) === undefined ? 0 : 1));

export const forgetScripts = (engine: Engine): boolean => caches.delete(engine);
