import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { node, run } from "../../scripts/platforms/shell.js";
import { cliPath } from "../support/cli.js";
import { projectRoot, tempDir } from "../support/environment.js";
import { noRedis } from "../support/redis.js";
import { startCluster, urlOf } from "../support/redis-topologies.js";
import { createApp, ebbdbIn, manifest, pack } from "./install.js";
import { codeBlocks, promisedOutput } from "./markdown.js";

const root = mkdtempSync(join(tmpdir(), "ebbdb-package-"));
afterAll(() => rmSync(root, { recursive: true, force: true }));

let tarball = "";
beforeAll(async () => {
  tarball = await pack(join(root, "sources"));
}, 300_000);

const asDeveloped = (...names) => names.map((name) => `${name}@${manifest.devDependencies[name]}`);

function appWith(name, ...packages) {
  beforeAll(() => createApp(join(root, name), "--ignore-scripts", tarball, ...packages), 300_000);
  return join(root, name);
}

const RESOLUTIONS = [
  { name: "nodenext, from an ES module", extension: "mts", module: "nodenext", moduleResolution: "nodenext" },
  { name: "nodenext, from CommonJS", extension: "cts", module: "nodenext", moduleResolution: "nodenext" },
  { name: "bundler", extension: "mts", module: "esnext", moduleResolution: "bundler" },
];

/** Gives the compiler's complaints, ours and those about the package's declarations alike. */
function typeErrors(app, files, options) {
  const compilerOptions = {
    strict: true,
    noEmit: true,
    target: "es2022",
    lib: ["es2022"],
    types: ["node"],
    ...options,
  };
  writeFileSync(join(app, "tsconfig.json"), JSON.stringify({ compilerOptions, include: files }));
  return node(app, join(projectRoot, "node_modules/typescript/bin/tsc")).catch((error) => error.message);
}

function testTypes(app, stem, moreOptions = {}) {
  test.each(RESOLUTIONS)(`${stem} compiles under strict $name`, async ({ name: _, extension, ...options }) => {
    cpSync(join(app, `${stem}.ts`), join(app, `${stem}.${extension}`));
    expect(await typeErrors(app, [`${stem}.${extension}`], { ...options, ...moreOptions })).toBe("");
  });
}

test("publint finds nothing to warn of", async () => {
  const report = await run(root, join(projectRoot, "node_modules/.bin/publint"), "run", tarball, "--strict");
  expect(report).not.toMatch(/Errors:|Warnings:/);
});

describe("the tarball, installed with --ignore-scripts and no optional peer", () => {
  const app = appWith("bare", ...asDeveloped("@types/node"));

  test("holds the build and the manual, and brings no peer with it", () => {
    const files = readdirSync(join(app, "node_modules/ebbdb")).filter((name) => name !== "node_modules");
    expect(files.sort()).toEqual(["CHANGELOG.md", "LICENSE", "README.md", "dist", "docs", "examples", "package.json"]);
    const installed = readdirSync(join(app, "node_modules"));
    expect(installed.filter((name) => name in manifest.peerDependencies)).toEqual([]);
  });

  test("opens, writes and recovers by import and by require, and npx ebbdb reads the result", async () => {
    const dir = tempDir();
    expect(await node(app, "visit.mjs", dir)).toBe("1\n");
    expect(await node(app, "visit.cjs", dir)).toBe("2\n");
    expect(await node(app, "visit.mjs", dir)).toBe("3\n");
    const dump = await ebbdbIn(app, "dump", dir);
    expect(JSON.parse(dump)).toMatchObject({ key: "visits", value: "3" });
  });

  test("each entry point exports the same names to import and to require", async () => {
    const paths = Object.keys(manifest.exports).filter((path) => !/express-session|package\.json/.test(path));
    const script = `(async () => {
      const names = (exported) => Object.keys(exported).sort();
      const entries = ${JSON.stringify(paths.map((path) => `ebbdb${path.slice(1)}`))};
      for (const entry of entries) console.log(JSON.stringify([entry, names(await import(entry)), names(require(entry))]));
    })()`;
    const lines = (await node(app, "--input-type=commonjs", "-e", script)).trim().split("\n");
    expect(lines).toHaveLength(paths.length);
    for (const [entry, imported, required] of lines.map((line) => JSON.parse(line))) {
      expect(imported, entry).not.toEqual([]);
      expect(required, entry).toEqual(imported);
    }
  });

  test.each(["(await import('ebbdb/remote'))", "require('ebbdb/remote')"])(
    "%s names the missing peer",
    async (remote) => {
      const script = `(async () => ${remote}.connect("redis://127.0.0.1:1"))().catch((e) => console.log(e.code, e.message))`;
      expect(await node(app, "--input-type=commonjs", "-e", script)).toMatch(/^MISSING_PEER .*npm install ioredis/);
    },
  );

  test("the framework adapters need no peer, and one's writes reach the next process, by import and by require", async () => {
    const options = JSON.stringify({ dir: tempDir() });
    const visit = (load) => `(async () => {
      const driver = (await ${load}("ebbdb/unstorage")).default(${options});
      const handler = new ((await ${load}("ebbdb/next")).createCacheHandler(${options}))();
      console.log(await driver.getItem("by"), (await handler.get("page"))?.value.by);
      await driver.setItem("by", "${load}");
      await handler.set("page", { kind: "APP_PAGE", by: "${load}" }, {});
    })()`;
    expect(await node(app, "--input-type=commonjs", "-e", visit("import"))).toBe("null undefined\n");
    expect(await node(app, "--input-type=commonjs", "-e", visit("require"))).toBe("import import\n");
  });

  test("the README's program runs twice, and its commands read what it wrote", async () => {
    const [program, ...otherPrograms] = codeBlocks("README.md", "js", "ts");
    expect(otherPrograms, "which this test would have to run too").toEqual([]);
    writeFileSync(join(app, "app.mjs"), program);
    expect(await node(app, "app.mjs")).toBe(`${promisedOutput(program)}Ada has been here 1 time(s)\n`);
    expect(await node(app, "app.mjs")).toContain("Ada has been here 2 time(s)");

    let output = "";
    for (const [, args] of codeBlocks("README.md", "sh")
      .join("")
      .matchAll(/^npx ebbdb ([^#\n]*)/gm)) {
      output += await ebbdbIn(app, ...args.trim().split(" "));
    }
    expect(output).toMatch(/Keys +2\n.*INCR visits.*INCR visits/s);
    expect(JSON.parse(await ebbdbIn(app, "dump", "then.rdb", "--match", "visits")).value).toBe("1");
  });

  testTypes(app, "core-types");
  testTypes(app, "namespace-types");
});

describe("the tarball, installed with --omit=optional, and then without the lock's binaries", () => {
  const app = appWith("no-binaries", "--omit=optional");
  const runCli = (...args) =>
    spawnSync(process.execPath, ["node_modules/ebbdb/dist/esm/cli/main.js", ...args], { cwd: app, encoding: "utf8" });

  beforeAll(async () => {
    await node(app, "visit.mjs", "data");
    await node(projectRoot, cliPath, "convert", join(app, "data"), join(app, "packed.rdb.lz4"));
    rmSync(join(app, "node_modules/fs-native-extensions/prebuilds"), { recursive: true });
  });

  test.each(["check data", "inspect data", "dump data", "log data", "diff data data", "convert data copy.rdb.gz"])(
    "ebbdb %s needs no addon",
    (line) => expect(runCli(...line.split(" "))).toMatchObject({ status: 0 }),
  );

  test.each([
    ["check packed.rdb.lz4", /lz4-napi.*--include=optional/],
    ["convert data copy.rdb.lz4", /lz4-napi.*--include=optional/],
    ["serve --port 0 --dir data", /fs-native-extensions.*reinstall/],
  ])("ebbdb %s says in one line what is missing, and exits with 2", (line, remedy) => {
    const { status, stderr } = runCli(...line.split(" "));
    expect([status, stderr.trim().split("\n")]).toEqual([2, [expect.stringMatching(remedy)]]);
    expect(existsSync(join(app, "copy.rdb.lz4"))).toBe(false);
  });

  test("a cache works in memory, and gives a typed error for what needs an addon", async () => {
    const script = `const { open, MissingAddonError } = await import("ebbdb");
      const [memory, disk, compressed] = await Promise.all(
        [{}, { dir: "data" }, { compression: true }].map((options) => open(options).catch((error) => error)));
      console.log(memory.incr("a"), disk instanceof MissingAddonError, disk.code, disk.packageName);
      console.log(compressed.code, compressed.cause.code, compressed.cause.packageName);`;
    expect(await node(app, "--input-type=module", "-e", script)).toBe(
      "1 true MISSING_ADDON fs-native-extensions\nBAD_CONFIG MISSING_ADDON lz4-napi\n",
    );
  });
});

describe("the tarball with current peers", () => {
  const app = appWith(
    "current",
    ...asDeveloped("keyv", "unstorage", "express-session", "@types/express-session", "@types/node"),
    ...asDeveloped("bullmq", "rate-limiter-flexible", "redlock", "@types/redlock"),
    "ioredis@5", // unstorage takes no later one.
  );

  testTypes(app, "adapter-types");
  // Unstorage's declarations import every service that it has a driver for.
  testTypes(app, "unstorage-types", { skipLibCheck: true });

  test("the examples fit the package's types", async () => {
    cpSync(join(projectRoot, "examples"), join(app, "examples"), { recursive: true });
    expect(await typeErrors(app, ["examples"], { module: "nodenext", allowJs: true, checkJs: true })).toBe("");
  });
});

describe.skipIf(noRedis)("the tarball with the oldest peers that it accepts", () => {
  const oldest = ["express-session", "ioredis", "keyv"].map(
    (name) => `${name}@${/[\d.]+/.exec(manifest.peerDependencies[name])}`,
  );
  const app = appWith("oldest", ...oldest);

  test("works on a Cluster, and sends each command straight to its node", async () => {
    const nodes = await startCluster();
    const results = JSON.parse(await node(app, "peers.cjs", urlOf(nodes[0])));
    expect(results).toEqual([String(2n ** 60n + 1n), { field: "é" }, [["k", { n: 1 }]], "ada", 8]);
    for (const { call } of nodes) expect(await call("INFO", "errorstats")).not.toContain("MOVED");
  });
});
