import { createHash } from "node:crypto";
import { helpGenerator } from "../generator.js";

const libraryName = (draw) => draw.pick("one", "two", "Two", "lib_3");

function library(draw) {
  const name = libraryName(draw);
  const header = draw.chance(0.75)
    ? draw.pick(`#!lua name=${name}`, `#!LUA  NAME="${name}"\r`)
    : draw.pick(
        "",
        "#!lua",
        "#!js name=a",
        "#!lua name=a name=b",
        "#!lua name=a-b",
        "#!lua name=",
        "#!lua x=1",
        '#!lua "',
      );
  const functionName = draw.chance(0.2) ? "shared" : `${name}_run`;
  const body = draw.pick(
    `redis.register_function('${functionName}', function() return "\xc3\xa9" end)`,
    `-- redis.register_function('shared', f)\nredis.register_function("${functionName}", function() end)`,
    `redis.register_function{function_name='${functionName}', callback=function() end, description="It's this",
      flags={'allow-stale', 'no-writes'}}`,
    "local unused = 1",
  );
  return draw.chance(0.95) ? `${header}\n${body}` : header.trim();
}

const SCRIPTS = [
  "return {KEYS, ARGV}",
  "return redis.call('APPEND', KEYS[1], ARGV[1])",
  "return {redis.pcall('LLEN', KEYS[1]), redis.pcall('RPUSH', KEYS[1], 1, 2), redis.call('TYPE', KEYS[1])}",
  "redis.call('DEL', KEYS[1]) return redis.call('INCRBY', KEYS[1], ARGV[1])",
  "#!lua flags=no-writes\nreturn redis.call('EXISTS', KEYS[1])",
  "#!lua flags=no-writes,allow-oom\nreturn redis.call('DEL', KEYS[1])",
  "#!lua\nreturn 1",
  "#!lua flags=fast\nreturn 1",
  "#!lua name=a\nreturn 1",
  "return +",
];
const script = (draw) => draw.pick(...SCRIPTS);
const sha = (draw) => (draw.chance(0.9) ? createHash("sha1").update(script(draw)).digest("hex") : "abc");
const functionName = (draw) => draw.pick("shared", `${libraryName(draw)}_run`);
const calling = (name) => (draw) => [
  name(draw),
  draw.pick(1, 1, 1, 1, 1, 1, -1, 9),
  draw.key("string"),
  draw.pick(5, "a"),
];
const flushMode = { weight: 0.2, args: (draw) => draw.maybe(draw.pick("SYNC", "async", "later")) };
const idleKill = { weight: 0.1, args: () => [], alwaysFails: true };

export const generators = {
  "FUNCTION LOAD": { weight: 2, args: (draw) => [draw.maybe("REPLACE"), library(draw)] },
  "FUNCTION DELETE": (draw) => [libraryName(draw)],
  "FUNCTION FLUSH": flushMode,
  "FUNCTION LIST": {
    args: (draw) => draw.shuffled(draw.maybe("WITHCODE"), draw.maybe("LIBRARYNAME", draw.pick("*", "t*", "ONE", "x"))),
    normalize: (libraries) => libraries.toSorted((a, b) => (a[1] < b[1] ? -1 : 1)),
  },
  "FUNCTION HELP": helpGenerator,
  "FUNCTION KILL": idleKill,
  "FUNCTION STATS": { weight: 0.3, args: () => [] },
  FCALL: calling(functionName),
  FCALL_RO: calling(functionName),
  EVAL: calling(script),
  EVAL_RO: calling(script),
  EVALSHA: calling(sha),
  EVALSHA_RO: calling(sha),
  "SCRIPT LOAD": (draw) => [script(draw)],
  "SCRIPT EXISTS": (draw) => draw.repeat(1, 2, () => sha(draw)),
  "SCRIPT FLUSH": flushMode,
  "SCRIPT KILL": idleKill,
  "SCRIPT HELP": helpGenerator,
};
