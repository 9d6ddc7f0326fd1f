/**
 * Fresh copies of a decoded value, several times cheaper than decoding it again.
 *
 * A template is one flat list. Each object of the value is a Shape, which knows its names, and then its fields. A field
 * that holds an object has that one's place instead. A shape that is copied often gets a function of its own:
 *
 *   { id: 7, home: { city: "Oslo" } }    [shapeA, 7, 3, shapeB, "Oslo"]
 *   shapeA.copy                          (t, at) => ({ "id": t[at + 1], "home": t[t[at + 2]].copy(t, t[at + 2]) })
 *
 * Why: one spread or loop for all shapes is ten times slower once a program has more than four of them, as every real
 * one has. Only names go into that text, each as a JSON string. Where code may not be made from text, a loop does it.
 */
import { isAnyArrayBuffer, isDate, isMap, isSet } from "node:util/types";

export type Template = readonly unknown[];

type Fields = Record<string, unknown>;
type Field = readonly [name: string, holdsObject: boolean];
type Copier = (template: Template, at: number) => unknown;

export const copyOf = (template: Template, at = 0): unknown => (template[at] as Shape).copy(template, at);

const COPIES_BEFORE_COMPILING = 200;
/** An object with more names, or longer ones, is most likely a dictionary, whose shape will not come again. */
const MAX_NAMES = 100;
const MAX_NAME_CHARS = 64;
const MAX_SHAPES = 8192;

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;

/** The names of an object, and which of them hold objects. Each shape leads to those with one more name. */
class Shape {
  static readonly empty = new Shape();
  static count = 0;
  copy: Copier;
  private copyCount = 0;
  private withValue: Map<string, Shape> | undefined = undefined;
  private withObject: Map<string, Shape> | undefined = undefined;
  /** The last field, and the shape without it. */
  private last: { readonly before: Shape; readonly field: Field } | undefined = undefined;
  private allFields: readonly Field[] | undefined = undefined;

  /** `copy` is for what is no object with names. */
  constructor(copy?: Copier) {
    this.copy =
      copy ??
      ((template, at) => {
        if (++this.copyCount === COPIES_BEFORE_COMPILING) this.compile();
        const object: Fields = {};
        let place = at;
        for (const [name, holdsObject] of this.fields) {
          const field = template[++place];
          object[name] = holdsObject ? copyOf(template, field as number) : field;
        }
        return object;
      });
  }

  /** Undefined for a name that belongs in no shape. */
  with(name: string, holdsObject: boolean): Shape | undefined {
    const known = (holdsObject ? this.withObject : this.withValue)?.get(name);
    if (known !== undefined || !isOrdinary(name)) return known;
    if (++Shape.count % MAX_SHAPES === 0) Shape.empty.withValue = Shape.empty.withObject = undefined;
    const shape = new Shape();
    shape.last = { before: this, field: [name, holdsObject] };
    if (holdsObject) this.withObject = (this.withObject ?? new Map()).set(name, shape);
    else this.withValue = (this.withValue ?? new Map()).set(name, shape);
    return shape;
  }

  private get fields(): readonly Field[] {
    if (this.allFields !== undefined) return this.allFields;
    const fields: Field[] = [];
    for (let { last } = this as Shape; last !== undefined; last = last.before.last) fields.push(last.field);
    this.allFields = fields.reverse();
    return fields;
  }

  private compile(): void {
    const fields = this.fields.map(([name, holdsObject], i) => {
      const field = `t[at + ${i + 1}]`;
      return `${JSON.stringify(name)}: ${holdsObject ? `t[${field}].copy(t, ${field})` : field}`;
    });
    try {
      this.copy = new Function("t", "at", `"use strict"; return { ${fields.join(", ")} };`) as Copier;
    } catch {}
  }
}

/** A count, and the place of each item. */
function copyItems(template: Template, at: number): unknown[] {
  const items = new Array<unknown>(template[at + 1] as number);
  for (let i = 0; i < items.length; i++) items[i] = copyOf(template, template[at + 2 + i] as number);
  return items;
}

/** A count, the place of each value, and the names. With no prototype an object takes many names fast, and `__proto__` too. */
function copyDictionary(template: Template, at: number): Fields {
  const count = template[at + 1] as number;
  const names = template[at + 2 + count] as string[];
  const object: Fields = Object.create(null);
  for (let i = 0; i < count; i++) object[names[i]] = copyOf(template, template[at + 2 + i] as number);
  return Object.setPrototypeOf(object, Object.prototype);
}

/** Its keys, and then its values. */
function copyMap(template: Template, at: number): Map<unknown, unknown> {
  const items = copyItems(template, at);
  const map = new Map<unknown, unknown>();
  for (let i = 0, count = items.length / 2; i < count; i++) map.set(items[i], items[count + i]);
  return map;
}

/** Its bytes, in a buffer of their own. */
function copyBinary(binary: ArrayBufferView | ArrayBufferLike): unknown {
  if (!ArrayBuffer.isView(binary)) return binary.slice(0);
  const buffer = binary.buffer.slice(binary.byteOffset, binary.byteOffset + binary.byteLength);
  if (Buffer.isBuffer(binary)) return Buffer.from(buffer);
  return new (binary.constructor as new (buffer: ArrayBufferLike) => ArrayBufferView)(buffer);
}

const SHAPES = {
  primitive: new Shape((template, at) => template[at + 1]),
  primitives: new Shape((template, at) => (template[at + 1] as unknown[]).slice()),
  array: new Shape(copyItems),
  dictionary: new Shape(copyDictionary),
  map: new Shape(copyMap),
  set: new Shape((template, at) => new Set(copyItems(template, at))),
  date: new Shape((template, at) => new Date(template[at + 1] as number)),
  binary: new Shape((template, at) => {
    const binary = template[at + 1] as ArrayBufferView;
    return Buffer.isBuffer(binary) ? Buffer.from(binary) : copyBinary(binary);
  }),
};

/** What V8 takes on a 64-bit machine, rounded up. A shape is counted with the first value that has it. */
const BYTES = { slot: 8, number: 16, string: 24, array: 64, binary: 256, shape: 640 };

class TemplateMaker {
  readonly slots: unknown[] = [];
  bytes = BYTES.array;

  constructor(private readonly bytesPerChar: number) {}

  /** Gives its place. */
  add(value: unknown): number {
    if (!isObject(value)) return this.addOne(SHAPES.primitive, this.counted(value));
    if (Array.isArray(value)) {
      if (value.some(isObject)) return this.addItems(SHAPES.array, value);
      this.bytes += BYTES.array + BYTES.slot * value.length;
      for (const item of value) this.counted(item);
      return this.addOne(SHAPES.primitives, value.slice());
    }
    if (Object.getPrototypeOf(value) === Object.prototype) return this.addFields(value as Fields);
    if (isMap(value)) return this.addItems(SHAPES.map, [...value.keys(), ...value.values()]);
    if (isSet(value)) return this.addItems(SHAPES.set, [...value]);
    if (isDate(value)) return this.addOne(SHAPES.date, this.counted(value.getTime()));
    if (!ArrayBuffer.isView(value) && !isAnyArrayBuffer(value)) return this.addFields(value as Fields);
    this.bytes += BYTES.binary + value.byteLength;
    return this.addOne(SHAPES.binary, copyBinary(value));
  }

  private addOne(shape: Shape, value: unknown): number {
    return this.slots.push(shape, value) - 2;
  }

  private addItems(shape: Shape, items: readonly unknown[], names?: readonly string[]): number {
    const { slots } = this;
    const at = this.addOne(shape, items.length);
    for (let i = 0; i < items.length; i++) slots.push(0);
    if (names !== undefined) slots.push(names);
    for (let i = 0; i < items.length; i++) slots[at + 2 + i] = this.add(items[i]);
    return at;
  }

  private addFields(object: Fields): number {
    const { slots } = this;
    const names = Object.keys(object);
    const at = slots.push(0) - 1;
    let shape = names.length > MAX_NAMES ? undefined : Shape.empty;
    for (let i = 0; i < names.length && shape !== undefined; i++) {
      const field = object[names[i]];
      shape = shape.with(names[i], isObject(field));
      slots.push(field);
    }
    if (shape === undefined) {
      slots.length = at;
      for (const name of names) this.counted(name);
      this.bytes += BYTES.array + BYTES.slot * names.length;
      return this.addItems(
        SHAPES.dictionary,
        names.map((name) => object[name]),
        names,
      );
    }
    slots[at] = shape;
    for (let place = at + 1; place <= at + names.length; place++) {
      if (isObject(slots[place])) slots[place] = this.add(slots[place]);
      else this.counted(slots[place]);
    }
    return at;
  }

  private counted(value: unknown): unknown {
    if (typeof value === "string") this.bytes += BYTES.string + value.length * this.bytesPerChar;
    else if (typeof value === "number") this.bytes += (value | 0) === value ? 0 : BYTES.number;
    else if (typeof value === "bigint") this.bytes += BYTES.string + value.toString(16).length;
    return value;
  }
}

/** In a literal, `__proto__` would set the prototype. A name that begins with a digit is an index or an id. */
const isOrdinary = (name: string): boolean =>
  name.length <= MAX_NAME_CHARS && name !== "__proto__" && name.charCodeAt(0) >> 4 !== 3;

/** For a value that was just decoded. It shares nothing with it but primitives. `bytes` is what it takes on the heap. */
export function templateOf(value: unknown, bytesPerChar: number): { template: Template; bytes: number } {
  const maker = new TemplateMaker(bytesPerChar);
  const shapesBefore = Shape.count;
  maker.add(value);
  maker.bytes += BYTES.shape * (Shape.count - shapesBefore);
  // A list that has grown by `push` has room to spare, and its slice has none.
  return { template: maker.slots.slice(), bytes: maker.bytes + BYTES.slot * maker.slots.length };
}
