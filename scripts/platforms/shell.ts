/** Runs the programs that the platform checks and the package tests need. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { messageOf } from "../../src/base/errors.js";

const TIMEOUT_MS = 15 * 60_000;

/** A user's environment: without what a test runner or a developer's shell adds. */
export function plainEnvironment(): NodeJS.ProcessEnv {
  const { NODE_PATH, NODE_ENV, FORCE_COLOR, CACHE_URL, ...env } = process.env;
  return {
    ...env,
    NO_COLOR: "1",
    NEXT_TELEMETRY_DISABLED: "1",
    DENO_NO_UPDATE_CHECK: "1",
    DO_NOT_TRACK: "1",
    NUXT_TELEMETRY_DISABLED: "1",
  };
}

/** Gives both outputs, and rejects with both unless the program exits with 0. */
export async function runForOutputs(
  cwd: string,
  program: string,
  ...args: string[]
): Promise<{ stdout: string; stderr: string }> {
  const options = { cwd, env: plainEnvironment(), timeout: TIMEOUT_MS, maxBuffer: 2 ** 26 };
  try {
    return await promisify(execFile)(program, args, options);
  } catch (error) {
    const { stdout = "", code, signal } = error as { stdout?: string; code?: number; signal?: string };
    throw new Error(`${messageOf(error)}\n${stdout}\nIt ended with ${signal ?? code}.`, { cause: { stdout, signal } });
  }
}

/** Gives standard output. */
export const run = async (cwd: string, program: string, ...args: string[]): Promise<string> =>
  (await runForOutputs(cwd, program, ...args)).stdout;

export const node = (cwd: string, ...args: string[]): Promise<string> => run(cwd, process.execPath, ...args);

/** On Windows `npm` is a batch file, which only a shell can start. `npm run` tells us where its script is. */
export function npm(cwd: string, ...args: string[]): Promise<string> {
  const script = process.env.npm_execpath;
  return script?.endsWith("npm-cli.js") ? node(cwd, script, ...args) : run(cwd, "npm", ...args);
}

export const npmInstall = (cwd: string, ...args: string[]): Promise<string> =>
  npm(cwd, "install", "--prefer-offline", "--no-audit", "--no-fund", ...args);
