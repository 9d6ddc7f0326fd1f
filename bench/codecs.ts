/** Which library should encode namespace values: `npx tsx bench/codecs.ts`. Each runs without native code or `eval`. */
import { isDeepStrictEqual } from "node:util";
import * as msgpack from "@msgpack/msgpack";
import * as cborX from "cbor-x/index-no-eval";
import * as cbor2 from "cbor2";
import * as cborg from "cborg";
// @ts-expect-error: this build of it comes with no types.
import * as msgpackr from "msgpackr/index-no-eval";
import { documentAt } from "./trials/namespace-documents.js";

interface Contender {
  encode(value: unknown): Uint8Array;
  decode(bytes: Buffer): unknown;
}

const packr = new msgpackr.Packr({ useRecords: false });
const cborXEncoder = new cborX.Encoder({ useRecords: false });
const [encoder, decoder] = [new msgpack.Encoder(), new msgpack.Decoder()];

const contenders: Record<string, Contender> = {
  JSON: { encode: (value) => Buffer.from(JSON.stringify(value)), decode: (bytes) => JSON.parse(bytes.toString()) },
  "@msgpack/msgpack": { encode: (value) => encoder.encode(value), decode: (bytes) => decoder.decode(bytes) },
  msgpackr: { encode: (value) => packr.pack(value), decode: (bytes) => packr.unpack(bytes) },
  "cbor-x": { encode: (value) => cborXEncoder.encode(value), decode: (bytes) => cborXEncoder.decode(bytes) },
  cborg: { encode: (value) => cborg.encode(value), decode: (bytes) => cborg.decode(bytes) },
  cbor2: { encode: (value) => cbor2.encode(value), decode: (bytes) => cbor2.decode(bytes) },
};

const ROUNDS = 30;
const documents = Array.from({ length: 200 }, (_, index) => documentAt(index));

/** The best round, which a busy machine disturbs least. */
function bestMs(work: (index: number) => unknown): number {
  const timeRound = (): number => {
    const startMs = performance.now();
    for (let index = 0; index < documents.length; index++) work(index);
    return performance.now() - startMs;
  };
  return Math.min(...Array.from({ length: ROUNDS }, timeRound));
}

const results = Object.entries(contenders).map(([name, { encode, decode }]) => {
  const encoded = documents.map((document) => Buffer.from(encode(document)));
  if (!isDeepStrictEqual(decode(encoded[7]), documents[7])) throw new Error(`${name} changed a document`);
  const encodeMs = bestMs((index) => encode(documents[index]));
  return { name, encodeMs, decodeMs: bestMs((index) => decode(encoded[index])), bytes: encoded[7].length };
});

const [json] = results;
console.table(
  results.map(({ name, encodeMs, decodeMs, bytes }) => ({
    name,
    "time to encode, JSON = 1": Number((encodeMs / json.encodeMs).toFixed(2)),
    "time to decode, JSON = 1": Number((decodeMs / json.decodeMs).toFixed(2)),
    bytes,
  })),
);
