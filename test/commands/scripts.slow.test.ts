import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { projectRoot } from "../support/environment.js";

const GREEDY = [
  "local t = {} for i = 1, 1e9 do t[i] = i end",
  "local t = {} for i = 1, 1e9 do t['k' .. i] = {} end",
  "local f while true do local g = f f = function() return g end end",
  "local t, s = {}, ('a'):rep(2^22) for i = 1, 1e9 do t[i] = s .. i t[i]:byte(1) end",
  "local t, s = {}, ('a'):rep(2^22) for i = 1, 1e9 do t[i] = s:reverse():sub(1, 20) end",
  "local t, s = {}, ('a'):rep(2^22) for i = 1, 1e9 do t[i] = s .. i tonumber(t[i]) end",
  "local s = '' while true do s = s .. 'abcdefghijklmnop' end",
  "local t = {} for i = 1, 1e9 do t[i] = coroutine.wrap(function() coroutine.yield() end) t[i]() end",
  "local function f(...) return 1 + f(1, 2, 3, ...) end f()",
  "local t = {} for i = 1, 1e9 do t[i] = loadstring('return ' .. i) end",
  "return cjson.decode('[' .. ('{},'):rep(5e6) .. '1]')",
  "return cmsgpack.unpack('\\221\\0\\255\\255\\255' .. ('\\144'):rep(2^24))",
  "redis.call('SETRANGE', 'k', 2^19, 'x') local t = {} for i = 1, 1e9 do t[i] = redis.call('GET', 'k') end",
  "local t = {} for i = 1, 500 do t[i] = 'k' end while true do t[#t + 1] = redis.call('MGET', unpack(t, 1, 20)) end",
];

test("a script that would take a small heap is stopped, and the process goes on", async () => {
  const program = `require(${JSON.stringify(join(projectRoot, "dist/cjs/entries/index.js"))}).open({ busyReplyThreshold: 0 }).then((cache) => {
    for (const code of ${JSON.stringify(GREEDY)}) {
      try { cache.call("EVAL", code, 0); } catch (error) { console.log(error.message); }
    }
    return cache.close();
  })`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--max-old-space-size=128", "--eval", program]);
  expect(stdout.trim().split("\n")).toEqual(
    GREEDY.map(() => expect.stringMatching(/^ERR Script stopped: it needed more than/)),
  );
});
