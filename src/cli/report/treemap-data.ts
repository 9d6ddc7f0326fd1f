/** The prefix tree as the page's script draws it: laid out and worded here, so that the script stays small. */
import type { Prefix } from "../statistics/prefix-tree.js";
import type { Measures } from "../statistics/weight.js";
import { showBytes } from "../text/safe-text.js";
import { counted, formatBytes, formatShare } from "../text/units.js";
import { layOutTiles } from "./treemap.js";

/** The map's proportions, which the style sheet repeats. */
export const MAP_WIDTH = 5;
export const MAP_HEIGHT = 2;

const MEASURES = ["estimatedMemoryBytes", "fileBytes", "keys"] as const;
const MAX_TILES = 3000;

export interface MapNode {
  readonly label: string;
  /** For keys that belong to no listed prefix. */
  readonly isRest: boolean;
  /** One for each measure: the figure with its share, and the place in the parent, in percent. */
  readonly figures: readonly string[];
  readonly places: readonly (readonly number[])[];
  children: readonly MapNode[];
}

function figuresOf(part: Measures, whole: Measures): string[] {
  return MEASURES.map((measure) => {
    const amount = measure === "keys" ? counted(part.keys, "key") : formatBytes(part[measure]);
    return `${amount} (${formatShare(part[measure], whole[measure])})`;
  });
}

function withRest(parent: Prefix): readonly Prefix[] {
  const left = (measure: keyof Measures): number =>
    parent.children.reduce((rest, child) => rest - child[measure], parent[measure]);
  if (left("keys") === 0) return parent.children;
  const rest = { keys: left("keys"), fileBytes: left("fileBytes"), estimatedMemoryBytes: left("estimatedMemoryBytes") };
  return [...parent.children, { prefix: "", ...rest, children: [] }];
}

/** Goes level by level, so that a tree too large for a page loses only its deepest tiles. */
export function treemapData(root: Prefix): MapNode {
  const top: MapNode = { label: "all keys", isRest: false, figures: figuresOf(root, root), places: [], children: [] };
  const queue: [Prefix, MapNode][] = [[root, top]];
  for (const [parent, node] of queue) {
    if (queue.length > MAX_TILES) break;
    if (parent !== root && parent.children.length === 0) continue;
    const children = withRest(parent);
    const layouts = MEASURES.map((measure) =>
      layOutTiles(
        children.map((child) => child[measure]),
        MAP_WIDTH,
        MAP_HEIGHT,
      ),
    );
    node.children = children.map((child, index) => ({
      label: child.prefix === "" ? "other keys" : showBytes(child.prefix, 200),
      isRest: child.prefix === "",
      figures: figuresOf(child, root),
      places: layouts.map((tiles) =>
        tiles[index].map((length, axis) => Math.round((1e4 * length) / (axis % 2 ? MAP_HEIGHT : MAP_WIDTH)) / 100),
      ),
      children: [],
    }));
    for (const [index, child] of children.entries()) queue.push([child, node.children[index]]);
  }
  return top;
}
