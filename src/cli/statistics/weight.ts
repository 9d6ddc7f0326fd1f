/** The three ways to measure a group of keys. */
export class Weight {
  keys = 0;
  /** Exact. */
  fileBytes = 0;
  estimatedMemoryBytes = 0;

  add(fileBytes: number, estimatedMemoryBytes: number): void {
    this.keys++;
    this.fileBytes += fileBytes;
    this.estimatedMemoryBytes += estimatedMemoryBytes;
  }
}

export type Measures = Pick<Weight, "keys" | "fileBytes" | "estimatedMemoryBytes">;

export const measuresOf = ({ keys, fileBytes, estimatedMemoryBytes }: Measures): Measures => ({
  keys,
  fileBytes,
  estimatedMemoryBytes,
});

type Sized = Pick<Measures, "estimatedMemoryBytes">;

export const heaviestFirst = (a: Sized, b: Sized): number => b.estimatedMemoryBytes - a.estimatedMemoryBytes;
