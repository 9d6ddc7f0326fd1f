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

const COMPUTED = `local names , made = { 'get' , 'set' , [ 0 ] = 'x' } , { }
local function each ( list ) local i = 0 return function ( ) i = i + 1 if list [ i ] then return i , list [ i ] end end end
local function add ( name , ... ) local flags = { ... } made [ # made + 1 ] = name
  redis . register_function { function_name = name , callback = function ( ) return name end , flags = flags } end
for i , name in each ( names ) do add ( ( '%s_%d' ) : format ( name : upper ( ) , i ) , 'no-writes' ) end
for i = 6 , 1 , - 2 do if i == 4 then add ( 'four' ) elseif i > 4 and not made [ 9 ] then add ( 'n' .. i ) else break end end
local n , M = 0 , { prefix = 'lib_' } function M : name ( s ) return self . prefix .. s : sub ( 2 , - 2 ) : rep ( 2 ) end
while n < 2 do n = n + 1 add ( M : name ( 'abc' .. n ) .. # made ) end
repeat local done = n <= 0 n , M . last = n - 1 , n until done
local note = 'loaded ' .. n / 2 add ( M . last == 0 and 'zero' or 'other' )`;

const LOGGING = `redis.log(redis.LOG_NOTICE, 'loaded') ${REGISTER}`;

const SOUND = [
  COMPUTED,
  `if true then ${REGISTER} else error('no') end`,
  `local unused = true and ${REGISTER}`,
  `local function sum(n) if n == 0 then return 0 end return n + sum(n - 1) end sum(50) ${REGISTER}`,
  `local t = {} for i = 1, 1000 do t[#t + 1] = i * i end ${REGISTER}`,
  RICH,
  RICH.replaceAll("\n", "\r\n"),
  `${REGISTER} return`,
  inFunction("a = [[ [[ ]]"),
  inFunction(numbered(150, (i) => `local v${i} = ${i}`)),
  inFunction(`return {${numbered(5000, String, ",")}}`),
];

const BROKEN = [
  `for i = 1, 2 do ${REGISTER} end`,
  `for _ in pairs({}) do end ${REGISTER}`,
  `local call = redis.call ${REGISTER}`,
  `redis.extra = 1 ${REGISTER}`,
  `local function deep() return 1 + deep() end deep() ${REGISTER}`,
  `local a = 1 local function f() a = nil return 1 end local b = a + f() ${REGISTER}`,
  `local t = {} local function f() t = nil end t.x = f() ${REGISTER}`,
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
      // Valkey 9.1 fails an assertion if a library logs while it loads.
      const logging = server === VALKEY ? [] : [LOGGING, LOGGING.replace("redis.LOG_NOTICE", "9")];
      for (const code of [...SOUND, ...BROKEN, ...logging]) {
        const verdicts = [call(...load(code)), await redis.call(...load(code))].map((reply) => reply === "lib");
        expect(verdicts, code.slice(0, 99)).toEqual(Array(2).fill(SOUND.includes(code) || code === LOGGING));
      }
    });

    test("it lists the functions that we list, for a library that computes them", async () => {
      const [redis, { call }] = [await startRedis({}, server), testEngine()];
      const namesIn = (reply) =>
        JSON.stringify(reply)
          .match(/(?<="name",")\w+/g)
          .sort();
      await redis.call(...load(COMPUTED));
      call(...load(COMPUTED));
      expect(namesIn(call("FUNCTION", "LIST"))).toEqual(namesIn(await redis.call("FUNCTION", "LIST")));
    });

    test.each([
      ["defines", RICH],
      ["computes", COMPUTED],
    ])("we take just the garbled libraries that it takes, of one that %s its functions", async (_, library) => {
      const [redis, { call }] = [await startRedis({}, server), testEngine()];
      const draw = new Draw(SEED, server);
      const words = library.split(" ");
      const garbled = draw.repeat(400, 400, () =>
        words
          .toSpliced(draw.between(0, words.length), draw.between(0, 2), ...draw.maybe(draw.pick(...words)))
          .join(" "),
      );
      const taken = garbled.filter((code) => call(...load(code)) === "lib");
      expect(taken.length).toBeGreaterThan(library === RICH ? 40 : 20);
      const replies = await Promise.all(garbled.map((code) => redis.call(...load(code))));
      expect(taken).toEqual(garbled.filter((_, i) => replies[i] === "lib"));
    });
  });
}
