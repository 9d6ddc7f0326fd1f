/** Bundles the soak's member with the sources, so that it starts quickly, and so that a test can plant a fault in them. */
import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type Plugin } from "esbuild";

const projectRoot = fileURLToPath(new URL("../..", import.meta.url));

/** A change to one source file, made in the bundle alone. */
export interface Fault {
  readonly file: RegExp;
  readonly find: string;
  readonly replace: string;
}

const planting = ({ file, find, replace }: Fault): Plugin => ({
  name: "fault",
  setup: (bundler) =>
    bundler.onLoad({ filter: file }, ({ path }) => {
      const source = readFileSync(path, "utf8");
      if (!source.includes(find)) throw new Error(`${path} no longer holds ${find}`);
      return { contents: source.replace(find, replace), loader: "ts" };
    }),
});

export async function buildMember(scratchDir: string, fault?: Fault): Promise<string> {
  const outfile = join(scratchDir, "member.mjs");
  symlinkSync(join(projectRoot, "node_modules"), join(scratchDir, "node_modules"), "junction");
  await build({
    entryPoints: [join(projectRoot, "scripts/sharing-soak/member.ts")],
    outfile,
    bundle: true,
    platform: "node",
    format: "esm",
    packages: "external",
    logLevel: "error",
    plugins: fault === undefined ? [] : [planting(fault)],
  });
  return outfile;
}
