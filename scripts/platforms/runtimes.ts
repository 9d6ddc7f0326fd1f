/** Each runtime runs app/runtime-checks.mjs, which starts further processes of its own kind. */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { installMuslNode } from "./musl/install.js";
import type { Report } from "./report.js";
import { run } from "./shell.js";
import { cached, fromCondaForge, fromDebian, fromNpm } from "./tools.js";
import { packFirstRelease, type Workspace } from "./workspace.js";

export interface Runtime {
  /** What starts a script. */
  readonly command: readonly string[];
  /** Makes npm choose this runtime's binaries, where they are not the host's. */
  readonly npmFlags?: readonly string[];
  /** For a runtime inside an emulator: how it starts itself in there, where the host's Node is out of reach. */
  readonly commandInside?: readonly string[];
  /** It crashes on its way out once it has run any worker thread, also with no ebbdb loaded. */
  readonly crashesAtExit?: boolean;
}

export const hostNode = async (): Promise<Runtime> => ({ command: [process.execPath] });

export async function condaNode(major: number): Promise<Runtime> {
  return { command: [join(await fromCondaForge(`nodejs=${major}`), "bin/node")] };
}

export const bun = async (): Promise<Runtime> => ({ command: [join(await fromNpm("bun@1"), ".bin/bun")] });

export async function deno(): Promise<Runtime> {
  return { command: [join(await fromNpm("deno@2"), "deno/deno"), "run", "--allow-all"] };
}

export const muslNode = async (): Promise<Runtime> => ({
  command: await installMuslNode(),
  npmFlags: ["--libc=musl"],
  crashesAtExit: true,
});

/** lz4-napi takes its randomness from a library that Windows 10 has and Wine 8 lacks. An older function does the same. */
async function addRandomnessLibrary(winePrefix: string): Promise<void> {
  const library = join(winePrefix, "drive_c/windows/system32/bcryptprimitives.dll");
  if (existsSync(library)) return;
  const linker = "/usr/bin/x86_64-w64-mingw32-ld";
  await fromDebian(linker, "binutils-mingw-w64-x86-64");
  writeFileSync(join(winePrefix, "forward.def"), "EXPORTS\nProcessPrng = advapi32.SystemFunction036\n");
  await run(winePrefix, linker, "--shared", "--entry", "0", "forward.def", "-o", library);
}

export async function windowsNode(): Promise<Runtime> {
  await fromDebian("/usr/bin/wine", "wine", "wine64");
  const program = join(await fromCondaForge("nodejs=20.20.0", "--platform", "win-64", "--no-deps"), "node.exe");
  const settings = (prefix: string): string[] => [`WINEPREFIX=${prefix}`, "WINEDEBUG=-all"];
  const prefix = await cached("wine", async (dir) => {
    await run(dir, "env", ...settings(dir), "wineboot");
    await run(dir, "env", ...settings(dir), "winecfg", "-v", "win10");
    await addRandomnessLibrary(dir);
  });
  // Windows's Node cannot use a Unix pipe as its output.
  const withOutputInFile = 'env "$@" </dev/null >wine.log 2>&1; status=$?; cat wine.log; exit $status';
  return {
    command: ["sh", "-c", withOutputInFile, "sh", ...settings(prefix), "wine", program],
    npmFlags: ["--os=win32", "--cpu=x64"],
    commandInside: [`Z:${program}`],
  };
}

export async function checkRuntime(runtime: Runtime, workspace: Workspace, report: Report): Promise<void> {
  const firstRelease = `ebbdb-0.1.0@file:${await packFirstRelease()}`;
  const app = await workspace.app("app", firstRelease, ...(runtime.npmFlags ?? []));
  const plan = {
    self: runtime.commandInside ?? runtime.command,
    node: runtime.commandInside ?? [process.execPath],
    firstReleaseLocks: process.platform !== "darwin" && !existsSync("/etc/alpine-release"),
    only: process.env.ONLY_CHECKS ?? "",
  };
  const resultsPath = join(app, "results.json");
  const [program, ...args] = runtime.command;
  const output = await run(app, program, ...args, "runtime-checks.mjs", JSON.stringify(plan)).catch((error: Error) => {
    const { stdout, signal } = error.cause as { stdout: string; signal?: string };
    if (!runtime.crashesAtExit || signal !== "SIGSEGV" || !existsSync(resultsPath)) throw error;
    return `${stdout.trim()}, which crashed at exit after its last check`;
  });
  console.log(`  ${output.trim()}`);
  const results = JSON.parse(readFileSync(resultsPath, "utf8")) as { name: string; failure?: string }[];
  for (const { name, failure } of results) report.add(name, failure);
}
