/** The prefix tree as the page's script draws it: laid out and worded here, so that the script stays small. */
import { hierarchy, treemap } from "d3-hierarchy";
import { type Measures, type Prefix, Weight } from "../statistics/prefix-tree.js";
import { showBytes } from "../text/safe-text.js";
import { counted, formatBytes, formatShare } from "../text/units.js";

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
  const rest = parent.children.reduce((left, child) => left.add(child, -1), new Weight().add(parent));
  return rest.keys === 0 ? parent.children : [...parent.children, { prefix: "", ...rest, children: [] }];
}

/** Each one's left, top, width and height, in percent. */
function placesOf(amounts: readonly number[]): number[][] {
  const root = hierarchy<{ amount: number; index: number }>({ amount: 0, index: -1 }, ({ index }) =>
    index < 0 ? amounts.map((amount, index) => ({ amount, index })) : undefined,
  );
  root.sum(({ amount }) => amount).sort((a, b) => b.data.amount - a.data.amount);
  const places: number[][] = [];
  for (const { data, x0, y0, x1, y1 } of treemap<typeof root.data>().size([MAP_WIDTH, MAP_HEIGHT])(root).children ??
    []) {
    const shares = [x0 / MAP_WIDTH, y0 / MAP_HEIGHT, (x1 - x0) / MAP_WIDTH, (y1 - y0) / MAP_HEIGHT];
    places[data.index] = shares.map((share) => Math.round(1e4 * share) / 100);
  }
  return places;
}

/** Goes level by level, so that a tree too large for a page loses only its deepest tiles. */
export function treemapData(root: Prefix): MapNode {
  const top: MapNode = { label: "all keys", isRest: false, figures: figuresOf(root, root), places: [], children: [] };
  const queue: [Prefix, MapNode][] = [[root, top]];
  for (const [parent, node] of queue) {
    if (queue.length > MAX_TILES) break;
    if (parent !== root && parent.children.length === 0) continue;
    const children = withRest(parent);
    const layouts = MEASURES.map((measure) => placesOf(children.map((child) => child[measure])));
    node.children = children.map((child, index) => ({
      label: child.prefix === "" ? "other keys" : showBytes(child.prefix, 200),
      isRest: child.prefix === "",
      figures: figuresOf(child, root),
      places: layouts.map((places) => places[index]),
      children: [],
    }));
    for (const [index, child] of children.entries()) queue.push([child, node.children[index]]);
  }
  return top;
}
