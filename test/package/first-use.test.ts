import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { projectRoot, tempDir } from "../support/environment.js";

function run(source: string): unknown {
  const options = { cwd: projectRoot, encoding: "utf8" } as const;
  return JSON.parse(execFileSync(process.execPath, ["--input-type=module", "-e", source], options));
}

test("a short script loads neither the server nor the rarer commands, until a synchronous call wants them", () => {
  const [atFirst, replies] = run(`
    import { createRequire } from "node:module";
    import { open } from "ebbdb";
    const cache = await open({ dir: ${JSON.stringify(tempDir())} });
    cache.set("k", "v");
    const loaded = Object.keys(createRequire(process.cwd() + "/").cache).concat(process.moduleLoadList).join("\\n");
    const replies = [cache.call("XADD", "s", "1-1", "f", "v"), cache.call("PING"), cache.call("EVAL", "return 7", 0)];
    await cache.close();
    console.log(JSON.stringify([loaded, replies]));`) as [string, unknown[]];
  expect(atFirst).toMatch(/chunks.core\.js/);
  expect(atFirst).not.toMatch(/chunks.(attach|streams|geo|eval|hashes|namespace)|NativeModule (crypto|net|zlib)$/m);
  expect(replies).toEqual(["1-1", "PONG", 7]);
});

test("import and require give the same classes", () => {
  const source = `
    import { createRequire } from "node:module";
    import { UsageError } from "ebbdb";
    console.log(createRequire(process.cwd() + "/")("ebbdb").UsageError === UsageError);`;
  expect(run(source)).toBe(true);
});
