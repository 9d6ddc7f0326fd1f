import { type ByteString, quoteBytes } from "../../base/bytes.js";
import type { FaultKind } from "./fault.js";
import { FingerprintSet } from "./fingerprints.js";
import type { Span } from "./span.js";
import type { RdbVisitor, VisitedKey } from "./visitor.js";

/** The look-ahead keeps text with no line end from being read once for each `name=` in it. */
const LIBRARY_HEADER = /^(?=[^\n]*\n)#!lua[ \t](?:[^\n]*[ \t])?["']?name=["']?(\w+)["']?(?:[ \t\r][^\n]*)?\n/i;

/**
 * Adds the checks that need memory: no key, member, field or library twice, and a name for every library.
 * Where `report` returns instead of throwing, `inner` hears only of the first of each.
 */
export function strictVisitor(
  inner: RdbVisitor,
  report: (problem: string, kind: FaultKind) => void,
  keys: Pick<FingerprintSet, "add"> = new FingerprintSet(),
): RdbVisitor {
  const members = new FingerprintSet();
  const libraryNames = new Set<ByteString>();
  const nobody: RdbVisitor = {};
  let target = inner;
  let isList = false;

  const isNew = (member: Span, noun: string): boolean => {
    if (members.add(member)) return true;
    report(`the ${noun} ${quoteBytes(member.toByteString(), 64)} appears twice`, "duplicate");
    return false;
  };

  return {
    header: (format) => inner.header?.(format),
    aux: (name, value) => inner.aux?.(name, value),
    moduleAux: inner.moduleAux?.bind(inner),
    functionLibrary(code) {
      const name = LIBRARY_HEADER.exec(code)?.[1];
      if (name === undefined) report("a function library does not start with #!lua name=NAME", "malformed");
      else if (libraryNames.has(name))
        report(`the function library ${quoteBytes(name, 64)} appears twice`, "duplicate");
      else {
        libraryNames.add(name);
        inner.functionLibrary?.(code);
      }
    },
    beginKey(key: VisitedKey) {
      members.clear();
      isList = key.type === "list";
      target = keys.add(key.name, key.db) ? inner : nobody;
      if (target === nobody) report("a key appears twice", "duplicate");
      target.beginKey?.(key);
    },
    string: (value) => target.string?.(value),
    item(item) {
      if (isList || isNew(item, "member")) target.item?.(item);
    },
    field(field, value, expiresAtMs) {
      if (isNew(field, "field")) target.field?.(field, value, expiresAtMs);
    },
    allItems: inner.item || inner.field ? undefined : () => true,
    scoredMember(member, score) {
      if (isNew(member, "member")) target.scoredMember?.(member, score);
    },
    // Readers skip the work behind these two for a visitor that lacks them.
    streamEntry: inner.streamEntry && ((entry) => target.streamEntry?.(entry)),
    moduleValue: inner.moduleValue && ((bytes) => target.moduleValue?.(bytes)),
    streamMeta: (meta) => target.streamMeta?.(meta),
    streamGroup: (group) => target.streamGroup?.(group),
    streamIdempotence: (idempotence) => target.streamIdempotence?.(idempotence),
    arrayLastInserted: (index) => target.arrayLastInserted?.(index),
    arrayElement: (index, value) => target.arrayElement?.(index, value),
    oddity: (oddity) => target.oddity?.(oddity),
    endKey: (key) => target.endKey?.(key),
    cutKey: (key) => target.cutKey?.(key),
  };
}
