/** The squarified treemap of Bruls, Huizing and van Wijk: tiles go in strips along the shorter side, as square as can be. */

export type Tile = readonly [x: number, y: number, width: number, height: number];

/** A tile for each weight, in the same order. Areas are in proportion, and together fill the box. */
export function layOutTiles(weights: readonly number[], boxWidth: number, boxHeight: number): Tile[] {
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  const waiting = weights
    .map((weight, index) => ({ index, area: (weight / total) * boxWidth * boxHeight }))
    .filter(({ area }) => area > 0)
    .sort((a, b) => b.area - a.area);
  const tiles = weights.map((): Tile => [0, 0, 0, 0]);
  let [x, y] = [0, 0];
  while (waiting.length > 0) {
    const isColumn = boxWidth - x >= boxHeight - y;
    const side = isColumn ? boxHeight - y : boxWidth - x;
    const areas = waiting.map(({ area }) => area);
    const strip = waiting.splice(0, squarestCount(areas, side));
    const thickness = strip.reduce((sum, { area }) => sum + area, 0) / side;
    let along = 0;
    for (const { index, area } of strip) {
      const length = area / thickness;
      tiles[index] = isColumn ? [x, y + along, thickness, length] : [x + along, y, length, thickness];
      along += length;
    }
    if (isColumn) x += thickness;
    else y += thickness;
  }
  return tiles;
}

/** How many of the descending `areas` to put in one strip before its worst tile gets worse. */
function squarestCount(areas: readonly number[], side: number): number {
  let sum = 0;
  let bestRatio = Number.POSITIVE_INFINITY;
  for (const [count, area] of areas.entries()) {
    sum += area;
    const thicknessSquared = (sum / side) ** 2;
    const ratio = Math.max(areas[0] / thicknessSquared, thicknessSquared / area);
    if (ratio > bestRatio) return count;
    bestRatio = ratio;
  }
  return areas.length;
}
