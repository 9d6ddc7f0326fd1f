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

const runsLua = { excused: "ebbdb refuses it on purpose; test/commands/functions.test.ts shows how" };

export const generators = {
  "FUNCTION LOAD": { weight: 2, args: (draw) => [draw.maybe("REPLACE"), library(draw)] },
  "FUNCTION DELETE": (draw) => [libraryName(draw)],
  "FUNCTION FLUSH": { weight: 0.2, args: (draw) => draw.maybe(draw.pick("SYNC", "async", "later")) },
  "FUNCTION LIST": {
    args: (draw) => draw.shuffled(draw.maybe("WITHCODE"), draw.maybe("LIBRARYNAME", draw.pick("*", "t*", "ONE", "x"))),
    normalize: (libraries) => libraries.toSorted((a, b) => (a[1] < b[1] ? -1 : 1)),
  },
  "FUNCTION HELP": helpGenerator,
  EVAL: runsLua,
  EVAL_RO: runsLua,
  EVALSHA: runsLua,
  EVALSHA_RO: runsLua,
  FCALL: runsLua,
  FCALL_RO: runsLua,
  SCRIPT: runsLua,
};
