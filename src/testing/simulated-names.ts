/** The directories of a simulated disk: the names that lookups see, and those that are on the platter. */
import { dirname, resolve } from "node:path";
import type { Random } from "../base/random.js";
import { SimulatedFile } from "./simulated-file.js";

export const DIRECTORY = "directory";

export type Node = SimulatedFile | typeof DIRECTORY;

/** One create, rename or removal. It survives power loss whole or not at all. */
type Change = readonly (readonly [path: string, node: Node | undefined])[];

const ROOT = resolve("/");

/** The same for every spelling of a path. The working directory is the root. */
export const keyOf = (path: string): string => resolve(ROOT, path);

function apply(names: Map<string, Node>, change: Change): void {
  for (const [path, node] of change) {
    if (node === undefined) names.delete(path);
    else names.set(path, node);
  }
}

export class SimulatedNames {
  readonly visible: Map<string, Node>;
  private unsynced: Change[] = [];

  constructor(private readonly durable = new Map<string, Node>([[ROOT, DIRECTORY]])) {
    this.visible = new Map(durable);
  }

  change(change: Change): void {
    apply(this.visible, change);
    this.unsynced.push(change);
  }

  /** Puts a file in place, with its directories, as if long ago. */
  plant(path: string, node: Node): void {
    if (!this.visible.has(dirname(path))) this.plant(dirname(path), DIRECTORY);
    this.change([[path, node]]);
    for (let dir = path; dir !== ROOT; dir = dirname(dir)) this.beginSync(dirname(dir))();
  }

  /** An fsync covers the changes made when it began. Call the result when it ends. */
  beginSync(dir: string): () => void {
    const covered = new Set(this.unsynced.filter((change) => change.some(([path]) => dirname(path) === dir)));
    return () => {
      for (const change of this.unsynced) if (covered.has(change)) apply(this.durable, change);
      this.unsynced = this.unsynced.filter((change) => !covered.has(change));
    };
  }

  /** What a reboot finds. */
  afterPowerLoss(random: Random): SimulatedNames {
    const found = new Map(this.durable);
    for (const change of this.unsynced) if (random() < 0.5) apply(found, change);
    const isReachable = (path: string): boolean => path === ROOT || (found.has(path) && isReachable(dirname(path)));
    const survivors = [...found].filter(([path]) => isReachable(path));
    return new SimulatedNames(
      new Map(
        survivors.map(([path, node]) => [path, node instanceof SimulatedFile ? node.afterPowerLoss(random) : node]),
      ),
    );
  }
}
