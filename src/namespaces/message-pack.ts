/**
 * Values that JSON would change, as MessagePack. The numbers of the extension types are a released format.
 *
 * Beside the types that MessagePack lacks, extensions carry what the library would not give back as it was: negative
 * zero, a property called `__proto__`, and a string with half a surrogate pair or a leading byte order mark.
 *
 * No library decodes as fast as JSON.parse, so JSON is used wherever it is enough. Of the three that come closest, at
 * about 1.5 times its time (bench/codecs.ts), this is the one that has no install script.
 */
import { isAnyArrayBuffer, isDate, isMap, isSet } from "node:util/types";
import { Decoder, Encoder, ExtData, type ExtensionCodecType } from "@msgpack/msgpack";
import { isBytes, rawBuffer } from "../base/bytes.js";
import { MAX_DEPTH } from "./values.js";

const Extension = {
  undefined: 0,
  date: 1,
  bigint: 2,
  map: 3,
  set: 4,
  uint8Array: 5,
  negativeZero: 6,
  utf16: 7,
  objectAsPairs: 8,
  binary: 9,
} as const;

/** The first byte of the extension `binary` is a place in this list. The elements that follow are little-endian. */
const BINARY_TYPES = [
  "ArrayBuffer",
  "DataView",
  "Int8Array",
  "Uint8ClampedArray",
  "Int16Array",
  "Uint16Array",
  "Int32Array",
  "Uint32Array",
  "Float32Array",
  "Float64Array",
  "BigInt64Array",
  "BigUint64Array",
  "Float16Array",
];

const NO_BYTES = new Uint8Array(0);
const CHANGED_BY_UTF8 = /^\ufeff|\p{Surrogate}/u;

const extensionCodec: ExtensionCodecType<undefined> = {
  tryToEncode: (object) => (object instanceof ExtData ? object : null),
  decode: (data, type) => fromExtension(type, rawBuffer(data)),
};

function toPackable(value: unknown): unknown {
  if (value === undefined) return new ExtData(Extension.undefined, NO_BYTES);
  if (Object.is(value, -0)) return new ExtData(Extension.negativeZero, NO_BYTES);
  if (typeof value === "bigint") return new ExtData(Extension.bigint, Buffer.from(String(value)));
  if (typeof value === "string" && CHANGED_BY_UTF8.test(value)) {
    return new ExtData(Extension.utf16, Buffer.from(value, "utf16le"));
  }
  if (typeof value !== "object" || value === null || Buffer.isBuffer(value)) return value;
  if (Array.isArray(value)) return Array.from(value, toPackable);
  if (isBytes(value)) return new ExtData(Extension.uint8Array, value);
  if (ArrayBuffer.isView(value) || isAnyArrayBuffer(value)) return new ExtData(Extension.binary, packBinary(value));
  if (isMap(value)) return new ExtData(Extension.map, pack([...value]));
  if (isSet(value)) return new ExtData(Extension.set, pack([...value]));
  if (isDate(value)) {
    const bytes = Buffer.allocUnsafe(8);
    bytes.writeDoubleBE(value.getTime());
    return new ExtData(Extension.date, bytes);
  }
  const fields = value;
  const packable: Record<string, unknown> = {};
  for (const name of Object.keys(fields)) {
    if (name === "__proto__" || CHANGED_BY_UTF8.test(name)) {
      return new ExtData(Extension.objectAsPairs, pack(Object.entries(fields)));
    }
    packable[name] = toPackable(Reflect.get(fields, name));
  }
  return packable;
}

function packBinary(value: ArrayBufferView | ArrayBufferLike): Buffer {
  if (!ArrayBuffer.isView(value)) return Buffer.concat([Buffer.of(0), new Uint8Array(value)]);
  const type = BINARY_TYPES.indexOf(Reflect.get(value, Symbol.toStringTag));
  return Buffer.concat([Buffer.of(type), new Uint8Array(value.buffer, value.byteOffset, value.byteLength)]);
}

function unpackBinary(bytes: Buffer): ArrayBufferView | ArrayBuffer {
  const { buffer } = new Uint8Array(bytes.subarray(1));
  if (bytes[0] === 0) return buffer;
  const View: (new (buffer: ArrayBuffer) => ArrayBufferView) | undefined = Reflect.get(
    globalThis,
    BINARY_TYPES[bytes[0]],
  );
  if (View === undefined) throw new RangeError(`This runtime has no typed array of type ${bytes[0]}.`);
  return new View(buffer);
}

function fromExtension(type: number, bytes: Buffer): unknown {
  switch (type) {
    case Extension.undefined:
      return undefined;
    case Extension.date:
      return new Date(bytes.readDoubleBE());
    case Extension.bigint:
      return BigInt(bytes.toString("latin1"));
    case Extension.map:
      return new Map(unpack(bytes) as [unknown, unknown][]);
    case Extension.set:
      return new Set(unpack(bytes) as unknown[]);
    case Extension.uint8Array:
      return new Uint8Array(bytes);
    case Extension.negativeZero:
      return -0;
    case Extension.utf16:
      return bytes.toString("utf16le");
    case Extension.objectAsPairs:
      return Object.fromEntries(unpack(bytes) as [string, unknown][]);
    case Extension.binary:
      return unpackBinary(bytes);
    default:
      throw new RangeError(`There is no extension type ${type}.`);
  }
}

/** The value must have come from `plainFormOf`. A new encoder each time, since one that is kept holds on to its largest buffer. */
export function pack(value: unknown): Uint8Array {
  return new Encoder({ extensionCodec, maxDepth: MAX_DEPTH + 3, initialBufferSize: 256 }).encodeSharedRef(
    toPackable(value),
  );
}

/** Buffers in the value are views of `bytes`. An array cannot have more items than there are bytes, whatever it claims. */
export const unpack = (bytes: Buffer): unknown =>
  new Decoder({ extensionCodec, maxArrayLength: bytes.length }).decode(bytes);
