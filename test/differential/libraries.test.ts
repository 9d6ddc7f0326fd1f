/** Redis judges what FUNCTION LOAD lets into our files. */
import { describe, expect, test } from "vitest";
import { testEngine } from "../support/engine.js";
import { findServer, startRedis } from "../support/redis.js";
import { Draw, REDIS_8, VALKEY } from "./draw.js";
import { SEED } from "./harness.js";

const REGISTER = "redis.register_function('f', function() end)";
const inFunction = (code) => `local function unused(a, b) ${code} end ${REGISTER}`;
const numbered = (count, make, separator = " ") => Array.from({ length: count }, (_, i) => make(i)).join(separator);

const RICH = `local LIMIT , NAME = 60 * 2 ^ 3 , 'rate' .. "_" .. 1 ; local M = { tags = { 'no-writes' } , [ 7 ] = - 1 }
--[==[ a ]] comment ]==]
function M . count ( keys , ... ) local n , t = 0x1F , { ... ; x = [[a]] }
  for i = 1 , # keys , 2 do if not t [ i ] or n >= 1e3 then break elseif n ~= .5 then n = n % 3 else return nil end end
  for k , v in pairs ( t ) do t . y , t [ k ] = v : upper ( ) , "\\"\\065\\n" end
  while true do repeat local z = n until z break end
  return ( redis . call { 1 } ) , tostring 'x' -- done
end
do local register = redis . register_function register ( NAME , M . count ) end
redis . register_function { function_name = 'other' , callback = function ( ) return LIMIT end , flags = M . tags , description = 'd' }`;

const SOUND = [
  RICH,
  RICH.replaceAll("\n", "\r\n"),
  `${REGISTER} return`,
  inFunction("a = [[ [[ ]]"),
  inFunction(numbered(150, (i) => `local v${i} = ${i}`)),
  inFunction(`return {${numbered(5000, String, ",")}}`),
];

const BROKEN = [
  "this is not Lua: register_function",
  `${REGISTER} end`,
  `-- ${REGISTER}`,
  `${REGISTER} ${REGISTER}`,
  `${REGISTER} error('no')`,
  `${REGISTER} redis.call('PING')`,
  `${REGISTER} local n = nil + 1`,
  `${REGISTER} local t = {[nil] = 1}`,
  `counter = 0 ${REGISTER}`,
  `function global() end ${REGISTER}`,
  `if false then ${REGISTER} end`,
  `do return end ${REGISTER}`,
  `local unused = false and ${REGISTER}`,
  `local redis = {} ${REGISTER}`,
  "redis.register_function('f')",
  "redis.register_function('f', 'g')",
  "redis.register_function('a-b', function() end)",
  "redis.register_function{function_name='f', callback=function() end, flags={'fast'}}",
  "redis.register_function{function_name='f', callback=function() end, colour='red'}",
  ...["break", "return ...", "goto done", "a = b // 2", "a = 1x", "a = '\\300'", "a = [=[ ]]", "a\n(b)", ";"].map(
    inFunction,
  ),
  inFunction(numbered(200, (i) => `local v${i}`)),
  inFunction(`a(${numbered(250, String, ",")})`),
  inFunction(`return ${"(".repeat(200)}1${")".repeat(200)}`),
  inFunction(`return ${numbered(200, () => "a", "..")}`),
  inFunction(`while a do ${"b() ".repeat(70_000)} end`),
  `${numbered(61, (i) => `local v${i}`)} ${inFunction(`return ${numbered(61, (i) => `v${i}`, "+")}`)}`,
];

const load = (code) => ["FUNCTION", "LOAD", "REPLACE", `#!lua name=lib\n${code}`];

for (const server of ["redis-7.0", REDIS_8, VALKEY]) {
  describe.skipIf(!findServer(server))(server, () => {
    test("we take the libraries that it takes, and refuse those that it refuses", async () => {
      const [redis, { call }] = [await startRedis({}, server), testEngine()];
      for (const code of [...SOUND, ...BROKEN]) {
        const verdicts = [call(...load(code)), await redis.call(...load(code))].map((reply) => reply === "lib");
        expect(verdicts, code.slice(0, 99)).toEqual(Array(2).fill(SOUND.includes(code)));
      }
    });

    test("it takes each garbled library that we take", async () => {
      const [redis, { call }] = [await startRedis({}, server), testEngine()];
      const draw = new Draw(SEED, server);
      const words = RICH.split(" ");
      const garbled = draw.repeat(400, 400, () =>
        words
          .toSpliced(draw.between(0, words.length), draw.between(0, 2), ...draw.maybe(draw.pick(...words)))
          .join(" "),
      );
      const taken = garbled.filter((code) => call(...load(code)) === "lib");
      expect(taken.length).toBeGreaterThan(40);
      const replies = await Promise.all(taken.map((code) => redis.call(...load(code))));
      expect(taken.filter((_, i) => replies[i] !== "lib")).toEqual([]);
    });
  });
}
