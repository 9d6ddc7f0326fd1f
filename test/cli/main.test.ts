import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Command } from "commander";
import { expect, onTestFinished, test, vi } from "vitest";
import { cliPath, ebbdb, startEbbdb } from "../support/cli.js";
import { findProgram, tempDir } from "../support/environment.js";
import { aofOf, dataDirOf, fileOf, jsonLinesOf, overwritten, rdbOf, stringKey } from "./samples.js";

const PATIENCE = { timeout: 60_000 };
const manyKeys = Array.from({ length: 20_000 }, (_, i) => stringKey(`key:${i}`));

test("every subcommand's help has an example", async () => {
  const { code, out } = ebbdb(["--help"]);
  const names = [.../Commands:\n(.*?) {2}help/s.exec(out)[1].matchAll(/^ {2}(\w+)/gm)].map((match) => match[1]);
  expect(code).toBe(0);
  expect(names).toEqual(expect.arrayContaining("inspect dump log check repair replay convert diff report".split(" ")));
  for (const name of names) {
    let help = "";
    const command = new Command(name).configureOutput({ writeOut: (text) => (help += text) });
    (await import(`../../src/cli/${name}.ts`)).define(command);
    command.outputHelp();
    expect(help, name).toMatch(new RegExp(`Examples?:[^]*ebbdb ${name} `));
  }
});

test.each([
  [["inspct", "x"], /unknown command.*inspect/],
  [["redis://:secret@cache"], /unknown command 'redis:\/\/\.\.\.'\n/],
  [["dump", "x", "--type", "tree"], /one of: string, list/],
  [["dump", "no\x1b[2J\nfile"], /cannot read no\\u001b\[2J\\u000afile: no such file/],
  [["dump", "-"], /version 99\. ebbdb reads versions 1 to .*--best-effort/],
])("%j is one line and exit code 2", (args, message) => {
  const { code, out, err } = ebbdb(args, { input: "REDIS0099" });
  expect({ code, out }).toEqual({ code: 2, out: "" });
  expect(err).toMatch(/^ebbdb: .*\n$/);
  expect(err).toMatch(message);
});

test("a closed pipe ends quietly", async () => {
  const running = startEbbdb(["dump", fileOf("a.rdb", await rdbOf(manyKeys))]);
  await once(running.child.stdout, "data");
  running.child.stdout.destroy();
  expect([await running.ended, running.err]).toEqual([0, ""]);
});

test("an output needs --force to replace a file, and never replaces an input", async () => {
  const input = fileOf("in.rdb", await rdbOf([stringKey("k")]));
  const output = fileOf("out.jsonl", "precious", dirname(input));
  expect(ebbdb(["convert", input, output])).toMatchObject({ code: 2, err: expect.stringContaining("--force") });
  expect(readFileSync(output, "utf8")).toBe("precious");
  expect(ebbdb(["convert", input, output, "--force"]).code).toBe(0);
  expect(readFileSync(output, "utf8")).toBe(jsonLinesOf([stringKey("k")]));
  expect(ebbdb(["convert", input, input, "--force"]).err).toMatch(/is an input/);
  expect(readdirSync(dirname(input))).toEqual(["in.rdb", "out.jsonl"]);
});

test("a manifest, and the file behind standard input, are inputs too", async () => {
  const bytes = await rdbOf([stringKey("k")]);
  const refusal = { code: 2, err: expect.stringMatching(/is an input/) };
  const dir = dataDirOf(bytes, aofOf("SET a 1"));
  const manifest = join(dir, "appendonlydir/appendonly.aof.manifest");
  expect(ebbdb(["convert", dir, manifest, "--format", "aof", "--force"])).toMatchObject(refusal);
  const file = fileOf("in.rdb", bytes);
  const fd = openSync(file, "r");
  onTestFinished(() => closeSync(fd));
  expect(ebbdb(["convert", "-", file, "--force"], { stdio: [fd, "pipe", "pipe"] })).toMatchObject(refusal);
});

test("a failure after much has been written leaves no output", async () => {
  const bytes = await rdbOf(manyKeys);
  const input = fileOf("in.rdb", overwritten(bytes, bytes.length - 4, "oops"));
  expect(ebbdb(["convert", input, `${input}.jsonl`])).toMatchObject({
    code: 1,
    err: expect.stringMatching(/checksum/),
  });
  expect(readdirSync(dirname(input))).toEqual(["in.rdb"]);
});

test("an interrupt leaves no output", async () => {
  const dir = tempDir();
  const running = startEbbdb(["convert", "-", join(dir, "out.jsonl")]);
  running.child.stdin.on("error", () => {}).write(jsonLinesOf(manyKeys));
  await vi.waitFor(() => expect(readFileSync(join(dir, readdirSync(dir)[0])).length).toBeGreaterThan(0), PATIENCE);
  running.child.kill("SIGINT");
  expect([await running.ended, readdirSync(dir)]).toEqual(["SIGINT", []]);
});

// util-linux's script gives the command a terminal.
const script = process.platform === "linux" && findProgram("script");

test.skipIf(!script)("long work shows progress on a terminal, and clears it before the result", async () => {
  const dir = tempDir();
  spawnSync("mkfifo", [join(dir, "pipe")]);
  const commandLine = `"${process.execPath}" "${cliPath}" check pipe`;
  const terminal = spawn(script, ["-qec", commandLine, "/dev/null"], {
    cwd: dir,
    env: { ...process.env, TERM: "xterm" },
  });
  const feeder = spawn("sh", ["-c", "exec cat > pipe"], { cwd: dir });
  onTestFinished(() => void [terminal.kill(), feeder.kill()]);
  let screen = "";
  terminal.stdout.on("data", (text) => (screen += text));
  await vi.waitFor(() => {
    feeder.stdin.write("*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n");
    expect(screen).toMatch(/B in .* pipe/);
  }, PATIENCE);
  feeder.stdin.end();
  await once(terminal, "close");
  expect(screen.split("\r\x1b[K").at(-1)).toMatch(/^pipe: OK/);
});

test.skipIf(!script).each(["dump a.rdb --format resp", "convert a.rdb - --format rdb"])(
  "%s sends no key's escape codes to a terminal",
  async (words) => {
    const cwd = dirname(fileOf("a.rdb", await rdbOf([stringKey("\x1b[2J")])));
    const commandLine = `"${process.execPath}" "${cliPath}" ${words}`;
    const { status, stdout } = spawnSync(script, ["-qec", commandLine, "/dev/null"], { cwd, encoding: "latin1" });
    expect([status, stdout]).toEqual([2, expect.stringMatching(/^ebbdb: .*is a terminal.*\r\n$/)]);
  },
);
