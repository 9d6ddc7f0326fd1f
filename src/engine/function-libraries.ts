import type { ByteString } from "../base/bytes.js";
import type { Memory } from "./memory/memory.js";

/** What V8 takes for a place in the map and the headers of two strings. */
const LIBRARY_HEAP_BYTES = 96;

export const libraryBytesFor = (name: ByteString, source: ByteString): number =>
  LIBRARY_HEAP_BYTES + name.length + source.length;

/** The source of each function library by its name, counted in the engine's memory. */
export class FunctionLibraries extends Map<ByteString, ByteString> {
  constructor(private readonly memory: Memory) {
    super();
  }

  override set(name: ByteString, source: ByteString): this {
    this.memory.usedBytes += libraryBytesFor(name, source) - this.sizeBytesOf(name);
    return super.set(name, source);
  }

  override delete(name: ByteString): boolean {
    this.memory.usedBytes -= this.sizeBytesOf(name);
    return super.delete(name);
  }

  override clear(): void {
    for (const name of this.keys()) this.delete(name);
  }

  private sizeBytesOf(name: ByteString): number {
    const source = this.get(name);
    return source === undefined ? 0 : libraryBytesFor(name, source);
  }
}
