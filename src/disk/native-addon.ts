/**
 * The one way that native code is loaded: on first use, and out of a bundler's sight.
 *
 * A bundler that sees an import of an addon tries to bundle the binary, and fails the build. So no addon is imported.
 * It is looked for at run time, from where this code now lies, which may be inside somebody's bundle.
 */
import nodeModule from "node:module";
import { resolve } from "node:path";
import { codeOf, EbbdbError, messageOf } from "../base/errors.js";

export interface Addon<Exports> {
  readonly packageName: string;
  readonly version: string;
  /** What cannot be done without it, as the start of a sentence. */
  readonly neededFor: string;
  /** For a package that is installed and does not load. */
  readonly remedy: string;
  /** `load` is the `require` of the package's main file. Bundlers would follow a function of that name. */
  readonly load: (load: NodeJS.Require) => Exports;
}

/** Native code is needed, and its package is absent or has no binary that loads here. */
export class MissingAddonError extends EbbdbError {
  override name = "MissingAddonError";

  constructor(
    readonly packageName: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super("MISSING_ADDON", message, options);
  }
}

/** Named in a string, because webpack and Turbopack follow a `createRequire` that they recognise. */
const requireFrom: typeof nodeModule.createRequire = Reflect.get(nodeModule, "createRequire");

/** A CommonJS bundle has no `import.meta`, and webpack fixes it to a path on the machine that built. */
function ownLocations(): string[] {
  const mainScript = process.argv[1] && resolve(process.argv[1]);
  const locations = [import.meta.url, typeof __filename === "string" ? resolve(__filename) : undefined, mainScript];
  return locations.filter((location): location is string => Boolean(location));
}

function findFrom(location: string, name: string): string | undefined {
  try {
    return requireFrom(location).resolve(name);
  } catch (error) {
    if (codeOf(error) === "ERR_ACCESS_DENIED") throw error; // Node's permission model, which is no absence.
    return undefined;
  }
}

function findPackage(packageName: string): string | undefined {
  for (const location of ownLocations()) {
    // By way of ebbdb first: the application may have another version of the package, or, under pnpm, none.
    const ebbdb = findFrom(location, "ebbdb/package.json");
    const found = (ebbdb && findFrom(ebbdb, packageName)) ?? findFrom(location, packageName);
    if (found !== undefined) return found;
  }
  return undefined;
}

function load<Exports>(addon: Addon<Exports>): Exports {
  const { packageName, version, neededFor, remedy } = addon;
  const need = `${neededFor} needs the package ${packageName}`;
  try {
    const mainPath = findPackage(packageName);
    if (mainPath !== undefined) return addon.load(requireFrom(mainPath));
  } catch (cause) {
    const [reason] = messageOf(cause).split(/\n|\.(?: |$)/, 1);
    const problem = `${need}, whose native code did not load on ${process.platform}-${process.arch} (${reason})`;
    const nextStep = codeOf(cause) === "ERR_DLOPEN_DISABLED" ? "Run Node with --allow-addons." : remedy;
    throw new MissingAddonError(packageName, `${problem}. ${nextStep}`, { cause });
  }
  const nextStep =
    `Native code cannot be bundled: ship it in a node_modules beside your program (npm install --save-exact ${packageName}@${version}). ` +
    "In a standalone Next.js build, add it to outputFileTracingIncludes.";
  throw new MissingAddonError(packageName, `${need}, which was not found. ${nextStep}`);
}

/** Returns a function that gives the addon, or throws a MissingAddonError. A load that failed is tried again. */
export function onFirstUse<Exports>(addon: Addon<Exports>): () => Exports {
  let loaded: Exports | undefined;
  return () => (loaded ??= load(addon));
}
