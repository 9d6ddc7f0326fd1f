/**
 * Fresh copies of a decoded value, several times cheaper than decoding it again.
 *
 * A template holds one object or array of the value, and the templates of the objects inside it. Objects with the same
 * names share a Shape, and a shape that is copied often gets a function of its own:
 *
 *   (o, p) => ({ "id": o["id"], "address": p[0].shape.copy(p[0].source, p[0].parts) })
 *
 * Why: one spread or loop for all shapes is ten times slower once a program has more than four of them, as every real
 * one has. Only names go into that text, each as a JSON string. Where code may not be made from text, the loop stays.
 */
import { isAnyArrayBuffer, isDate, isMap, isSet } from "node:util/types";

type Fields = Record<string, unknown>;
type Copier = (source: never, parts: readonly Template[]) => unknown;

export interface Template {
  readonly shape: { readonly copy: Copier };
  /** Nobody else may ever see it. */
  readonly source: unknown;
  /** One for each object in the source, in order. */
  readonly parts: readonly Template[];
}

export const copyOf = ({ shape, source, parts }: Template): unknown => shape.copy(source as never, parts);

const COPIES_BEFORE_COMPILING = 200;
/** An object with more names, or longer ones, is most likely a dictionary, whose shape will not come again. */
const MAX_NAMES = 100;
const MAX_NAME_CHARS = 64;
const MAX_SHAPES = 8192;
const NO_PARTS: readonly Template[] = [];

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;

function copyFields(source: Fields, parts: readonly Template[]): Fields {
  const copy: Fields = Object.hasOwn(source, "__proto__") ? { ...source } : {};
  let partAt = 0;
  for (const name of Object.keys(source)) copy[name] = isObject(source[name]) ? copyOf(parts[partAt++]) : source[name];
  return copy;
}

function copyItems(source: readonly unknown[], parts: readonly Template[]): unknown[] {
  const copy = source.slice();
  for (let i = 0, partAt = 0; partAt < parts.length; i++) if (isObject(copy[i])) copy[i] = copyOf(parts[partAt++]);
  return copy;
}

function compile(source: Fields): Copier {
  let partAt = 0;
  const fields = Object.entries(source).map(([name, field]) => {
    const quoted = JSON.stringify(name);
    return `${quoted}: ${isObject(field) ? `(t = p[${partAt++}]).shape.copy(t.source, t.parts)` : `o[${quoted}]`}`;
  });
  try {
    return new Function("o", "p", `"use strict"; let t; return { ${fields.join(", ")} };`) as Copier;
  } catch {
    return copyFields;
  }
}

/** The names of an object, and which of them hold objects. Each shape leads to those with one more name. */
class Shape {
  static empty = new Shape();
  private static count = 0;
  private copyCount = 0;
  private withValue: Map<string, Shape> | undefined = undefined;
  private withObject: Map<string, Shape> | undefined = undefined;

  copy: Copier = (source: Fields, parts) => {
    if (++this.copyCount === COPIES_BEFORE_COMPILING) this.copy = compile(source);
    return copyFields(source, parts);
  };

  with(name: string, holdsObject: boolean): Shape {
    const known = (holdsObject ? this.withObject : this.withValue)?.get(name);
    if (known !== undefined) return known;
    if (++Shape.count % MAX_SHAPES === 0) Shape.empty.withValue = Shape.empty.withObject = undefined;
    const shape = new Shape();
    if (holdsObject) this.withObject = (this.withObject ?? new Map()).set(name, shape);
    else this.withValue = (this.withValue ?? new Map()).set(name, shape);
    return shape;
  }
}

/** Its bytes, in a buffer of their own. */
function copyView(view: ArrayBufferView): ArrayBufferView {
  if (Buffer.isBuffer(view)) return Buffer.from(view);
  const View = view.constructor as new (buffer: ArrayBufferLike) => ArrayBufferView;
  return new View(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));
}

const SHAPES = {
  primitive: { copy: (value: unknown) => value },
  dictionary: { copy: copyFields },
  array: { copy: copyItems },
  map: { copy: (pairs: unknown[], parts: readonly Template[]) => new Map(copyItems(pairs, parts) as []) },
  set: { copy: (items: unknown[], parts: readonly Template[]) => new Set(copyItems(items, parts)) },
  date: { copy: (date: Date) => new Date(date.getTime()) },
  view: { copy: copyView },
  arrayBuffer: { copy: (buffer: ArrayBuffer) => buffer.slice(0) },
};

/** What V8 takes on a 64-bit machine, rounded up. */
const BYTES = { object: 128, slot: 8, dictionarySlot: 128, number: 16, string: 24, view: 128 };

/** Makes the template of a value that was just decoded, and adds up what the two take on the heap. */
export class TemplateMaker {
  bytes = 0;

  constructor(private readonly bytesPerChar: number) {}

  of(value: unknown): Template {
    if (!isObject(value)) {
      this.count(value);
      return { shape: SHAPES.primitive, source: value, parts: NO_PARTS };
    }
    this.bytes += BYTES.object;
    if (Array.isArray(value)) return this.ofItems(SHAPES.array, value);
    if (Object.getPrototypeOf(value) === Object.prototype) return this.ofFields(value as Fields);
    if (isMap(value) || isSet(value)) {
      this.bytes += value.size * 5 * BYTES.slot;
      return this.ofItems(isMap(value) ? SHAPES.map : SHAPES.set, [...value]);
    }
    if (isDate(value)) return { shape: SHAPES.date, source: value, parts: NO_PARTS };
    if (!ArrayBuffer.isView(value) && !isAnyArrayBuffer(value)) return this.ofFields(value as Fields);
    this.bytes += BYTES.view + value.byteLength;
    return { shape: ArrayBuffer.isView(value) ? SHAPES.view : SHAPES.arrayBuffer, source: value, parts: NO_PARTS };
  }

  private ofItems(shape: Template["shape"], source: readonly unknown[]): Template {
    const parts: Template[] = [];
    for (const item of source) {
      if (isObject(item)) parts.push(this.of(item));
      else this.count(item);
    }
    return this.finish(shape, source, parts);
  }

  private ofFields(source: Fields): Template {
    const names = Object.keys(source);
    const parts: Template[] = [];
    let shape = names.length <= MAX_NAMES ? Shape.empty : undefined;
    for (const name of names) {
      const field = source[name];
      if (isObject(field)) parts.push(this.of(field));
      else this.count(field);
      // In a literal, `__proto__` would set the prototype. A name that begins with a digit is an index or an id.
      const isOrdinary = name.length <= MAX_NAME_CHARS && name !== "__proto__" && name.charCodeAt(0) >> 4 !== 3;
      shape = isOrdinary ? shape?.with(name, isObject(field)) : undefined;
      if (shape === undefined) this.bytes += BYTES.dictionarySlot + name.length * this.bytesPerChar;
    }
    return this.finish(shape ?? SHAPES.dictionary, source, parts);
  }

  /** An array that has grown by `push` has room to spare, and its slice has none. */
  private finish(shape: Template["shape"], source: unknown, parts: Template[]): Template {
    return { shape, source, parts: parts.length === 0 ? NO_PARTS : parts.slice() };
  }

  private count(primitive: unknown): void {
    this.bytes += BYTES.slot;
    if (typeof primitive === "string") this.bytes += BYTES.string + primitive.length * this.bytesPerChar;
    else if (typeof primitive === "bigint") this.bytes += BYTES.string + primitive.toString(16).length;
    else if (typeof primitive === "number" && (primitive | 0) !== primitive) this.bytes += BYTES.number;
  }
}
