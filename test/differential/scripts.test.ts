/** Real servers judge our Lua: on the scripts in script-cases.txt, and on seeded random ones. */
import { readFileSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { describe, expect, test } from "vitest";
import { Session } from "../../src/engine/session.js";
import { attachNetwork } from "../../src/server/attach.js";
import { expectSameContents } from "../support/contents.js";
import { callerFor } from "../support/engine.js";
import { findServer, startRedis } from "../support/redis.js";
import { Draw, REDIS_8, VALKEY } from "./draw.js";
import { openStore, SCALE, SEED } from "./harness.js";

/** Shows values exactly, where a reply would round them, and a table's keys in sorted order. */
const SHOW = `local function show(...) local out = {} for i = 1, select('#', ...) do local v = select(i, ...)
  if type(v) == 'table' then local items = {} for k, item in pairs(v) do items[#items + 1] = show(k) .. '=' .. show(item) end
    table.sort(items) out[i] = '{' .. table.concat(items, ' ') .. '}'
  elseif type(v) == 'number' then out[i] = v ~= v and 'nan' or ('%.17g'):format(v)
  else out[i] = type(v) == 'string' and '"' .. v .. '"' or type(v) == 'function' and 'function' or tostring(v) end
  end return table.concat(out, ' ') end `.replaceAll("\n", " ");

function casesFor(server) {
  const sections = readFileSync(new URL("script-cases.txt", import.meta.url), "utf8").split(/^## /m);
  return sections
    .map((section) => section.split(/\r?\n/))
    .filter(([heading]) => heading.split(" ").includes(server))
    .flatMap((lines) => lines.slice(1).filter((line) => line !== "" && !line.startsWith("# ")))
    .map((line) => line.replaceAll("¶", "\n").replace(/^= (.*)/s, "return show($1)"));
}

async function bothSides(server) {
  const [store, redis] = await Promise.all([openStore(), startRedis({}, server)]);
  attachNetwork(store);
  const ours = callerFor(new Session(store.engine));
  // Valkey leaves the script's name out of an error.
  const common = (reply) =>
    server === VALKEY && reply?.error ? { error: reply.error.replace(/ script: \w+,/, " script:") } : reply;
  const differences = [];
  async function compare(code, ...args) {
    const command = ["EVAL", code.includes("show(") ? SHOW + code : code, Math.min(args.length, 1), ...args];
    const [ebbdb, theirs] = [common(ours(...command)), await redis.call(...command)];
    if (!isDeepStrictEqual(ebbdb, theirs)) differences.push({ code, args, ebbdb, theirs });
    return theirs;
  }
  return { engine: store.engine, ours, redis, compare, differences };
}

const text = (draw, pieces, maxCount) => draw.repeat(0, maxCount, () => draw.pick(...pieces)).join("");
const garbled = (draw, items, spare = items) =>
  items.toSpliced(draw.between(0, items.length), draw.between(0, 2), ...draw.maybe(draw.pick(...spare)));
const anyNumber = (draw) =>
  draw.pick(
    draw.between(-999, 999) / 8,
    draw.random() * 10 ** draw.between(-20, 20),
    -(2 ** draw.between(-70, 70)),
    1 - 10 ** -draw.between(1, 16),
  );

function expression(draw, depth) {
  const inner = () => expression(draw, depth - 1);
  if (depth === 0) return draw.pick("a", "b", "c", "t[a]", "#t", "1", "2", "3", "-1.5", "'4'", "...", "f()", "nil");
  return draw.pick(
    () => `${inner()} ${draw.pick("+", "-", "*", "..", "==", "~=", "<", ">=", "and", "or", "or", "and")} ${inner()}`,
    () => `${draw.pick("not", "-")} (${inner()})`,
    () => `(${inner()})`,
    () => `f(${inner()}, ${inner()})`,
    () => `#{${inner()}, [2] = ${inner()}, ${inner()}}`,
    () => expression(draw, 0),
  )();
}

function block(draw, depth) {
  const value = () => expression(draw, draw.between(0, 2));
  const name = () => draw.pick("a", "b", "c");
  const inner = () => (depth === 0 ? "" : block(draw, depth - 1));
  const statement = () =>
    draw.pick(
      () => `${name()} = ${value()}`,
      () => `local ${name()}, ${name()} = ${value()}`.replace("=", "= 1,"),
      () => `${name()}, t[${name()}] = ${value()}, ${value()}`,
      () => `t[#t + ${draw.between(0, 2)}] = ${value()}`,
      () => `later[#later + 1] = function(...) ${name()} = 7 return ${value()} end`,
      () => `if ${value()} then ${inner()} elseif ${value()} then ${inner()} else ${inner()} end`,
      () => `for ${name()} = 1, 3 do ${inner()} if ${value()} then break end end`,
      () => `do local n = 0 repeat n = n + 1 ${inner()} until n > 1 or ${value()} end`,
      () => `t.ok = pcall(function(...) ${inner()} end, ${value()})`,
    )();
  return draw.repeat(1, 4, statement).join(draw.pick("; ", ";\n"));
}

/** Tabs hold the loop's end together, since a real server never leaves an endless one. */
const PROGRAM =
  `local t , s = { 1 , x = 'a' ; [ 2 ] = - 0x1F } , [[b]] local function f ( a , ... ) return # { ... } .. a end
  for i = 1 , 2 do if not t [ i ] or i >= 1e3 then break elseif i ~= .5 then s = s : upper ( ) else return end end -- note
  for k , v in pairs { } do end do repeat local\tz="\\065"until\tz end return f ( s , ( t . x ) ) , f 'x'`.split(" ");
const JSON_PIECES = String.raw`{ "a" : [ 1 , -2.5e3 , true , null , { } ] , "b\n\u00e9\ud83d\ude00" : " x " }`.split(
  " ",
);
const PACKED = [..."\x93\x01\x82\xa1a\xcd\x01\x00\xa1b\x92\xc3\xc0\xcb\x3f\xf8\0\0\0\0\0\0\xd9\x02hi\xd1\xff\0"];

/** Each gives a script and its arguments. */
const FUZZERS = {
  programs: (draw) => [
    `local a, b, c, t, later = 1, 2, 3, {5}, {} local function f(x, ...) a = a or 0 return x or 6, ... end
     local result = {pcall(function(...) ${block(draw, 2)} end, 8, 9)}
     for i, g in ipairs(later) do later[i] = {pcall(g, i)} end return show(result, a, b, c, t, later)`,
  ],
  "garbled source": (draw) => [garbled(draw, PROGRAM).join(" ")],
  patterns: (draw) => [
    `local s, p = KEYS[1], ARGV[1]
     return show({pcall(string.find, s, p, tonumber(ARGV[2]))}, {pcall(string.gsub, s, p, '<%1>')}, {pcall(string.gmatch(s, p))})`,
    text(draw, [..."aab1 ()-]^\xe9\0"], 10),
    text(
      draw,
      "a b . %a %d %S %W %z [ab] [^a] [a-c%d] []] [%]-] * * + - ? ( ) (.) () (a*) ^ $ %1 %b() %f[%w] % [ %-".split(" "),
      5,
    ),
    draw.between(-3, 4),
  ],
  numbers: (draw) => [
    "local n = tonumber(KEYS[1]) return show(tostring(n), ARGV[1]:format(n), cjson.encode(n), cmsgpack.pack(n), bit.tobit(n), tonumber(ARGV[2]))",
    anyNumber(draw),
    `%${text(draw, [..."-+ #0"], 2)}${draw.pick("", 3, 22)}${draw.pick("", ".", ".0", ".3", ".17", ".40")}${draw.pick(..."dieEfgG")}`,
    text(draw, [..."0011.e-+x f"], 5),
  ],
  JSON: (draw) => [
    "return show(pcall(cjson.decode, KEYS[1]))",
    garbled(draw, draw.pick(JSON_PIECES, [...JSON_PIECES.join("")]), [...JSON_PIECES, ...'\\"-+0ux\0']).join(""),
  ],
  MessagePack: (draw) => [
    "return show(pcall(cmsgpack.unpack, KEYS[1]))",
    garbled(draw, PACKED, [String.fromCharCode(draw.between(0x80, 0xdb))]).join(""),
  ],
  struct: (draw) => [
    "return show({pcall(struct.unpack, ARGV[1], KEYS[1])}, {pcall(struct.size, ARGV[1])}, pcall(struct.pack, ARGV[1], 1, -2, 300, 70000.5))",
    text(draw, [..."\0\x01\x02a\x80\xff"], 30),
    text(draw, "< > ! !2 b B h H i I3 i7 l L T f d x c c2 Bc0 s".split(" "), 4),
  ],
};

for (const server of ["redis-7.0", REDIS_8, VALKEY]) {
  describe.skipIf(!findServer(server))(server, () => {
    test("each script gives its reply and leaves its data", async () => {
      const { engine, ours, redis, compare, differences } = await bothSides(server);
      for (const code of casesFor(server)) {
        await compare(code, "key", "argument");
        if (!code.includes("call(")) continue;
        await expectSameContents(engine, redis, { message: code });
        for (const command of [["FLUSHALL"], ["SELECT", 0]])
          await Promise.all([ours(...command), redis.call(...command)]);
      }
      expect(differences).toEqual([]);
    });

    test.for(Object.keys(FUZZERS))("random %s", async (name) => {
      const { compare, differences } = await bothSides(server);
      const draw = new Draw(SEED, server);
      const replies = await Promise.all(draw.repeat(300 * SCALE, 300 * SCALE, () => compare(...FUZZERS[name](draw))));
      expect(differences.slice(0, 5)).toEqual([]);
      expect(new Set(replies.map((reply) => JSON.stringify(reply))).size).toBeGreaterThan(50);
    });
  });
}
