import type session from "express-session";

export type SessionsById = Record<string, session.SessionData>;

/** What `all()` gives: an array of the sessions, each with its `id`, which also has each session under its id. */
export type SessionList = (session.SessionData & { readonly id: string })[] & SessionsById;

const define = (target: object, key: PropertyKey, value: unknown, enumerable = false): unknown =>
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });

/**
 * express-session's manual promises an array. Its own MemoryStore gives an object by id, and so did our first release.
 * This serves both: the ids are the array's enumerable keys, so `Object.entries` and JSON see the object.
 */
export function toSessionList(sessions: ReadonlyMap<string, session.SessionData>): SessionList {
  for (const [id, data] of sessions) if (Object(data) === data && !("id" in data)) define(data, "id", id);
  // An array cannot keep these apart from its own indexes and length.
  if ([...sessions.keys()].some((id) => /^(\d{1,10}|length)$/.test(id))) {
    return Object.fromEntries(sessions) as SessionList;
  }
  const list: unknown[] = [];
  define(list, Symbol.toStringTag, "Object");
  define(list, "toJSON", () => ({ ...list }));
  for (const [id, data] of sessions) {
    define(list, list.length, data);
    define(list, id, data, true);
  }
  return list as SessionList;
}
