import type { AnyCache, Cache, Namespace, SharedCache, Stored } from "ebbdb";

type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Wanted>(): <Found>(
  found: Found,
  ...mismatch: Equal<Found, Wanted> extends true ? [] : [never]
) => void;

declare class ObjectId {
  toJSON(): string;
  equals(other: ObjectId): boolean;
}
declare class Row {
  id: ObjectId;
  at: Date;
  friends?: Map<string, ObjectId[]>;
  pair: [number, URL];
  save(): void;
}
interface User {
  name: string;
  vector: Float32Array;
  manager: User | null;
  reports: User[];
}
type Json = string | number | Json[] | { [name: string]: Json };

export async function namespaceTypes(cache: Cache, shared: SharedCache, any: AnyCache, user: User): Promise<User> {
  const untyped = cache.namespace("a");
  const loaded = await untyped.fetch(1, async ({ signal }) => ({ born: new Date(), isOver: signal.aborted }), {
    ttlMs: (value) => value.born.getTime(),
  });
  is<Date>()(loaded.born);
  is<unknown>()(untyped.get(1));

  const row = await untyped.fetch(1, () => new Row());
  is<string>()(row.id);
  is<Map<string, string[]> | undefined>()(row.friends);
  is<[number, string]>()(row.pair);
  // @ts-expect-error Methods do not come back.
  row.save();
  is<string | undefined>()(cache.namespace<Row>("rows").get(1)?.id);
  is<Json | undefined>()(cache.namespace<Json>("json").get(1));

  const codec = { encode: (url: URL) => url.href, decode: (text: string) => new URL(text) };
  is<URL | undefined>()(
    cache.namespace<URL>("links", { codec: { encode: String, decode: (text) => new URL(text) } }).get(1),
  );
  is<Promise<URL | undefined>>()(shared.namespace("links", { codec }).get(1));

  const users: Namespace<User, "sync"> = cache.namespace<User>("users");
  for (const key of users.keys("team:")) is<string>()(key);
  is<boolean>()(users.has(1));
  const many: (User | undefined)[] = await shared.namespace<User>("users").getMany([1, 2]);
  const kept: Stored<User> = await users.fetch(1, ({ stale }) => stale ?? user, {
    force: true,
    tags: ({ name }) => [name],
  });
  // @ts-expect-error The loader may give undefined.
  (await users.fetch(1, () => many[0])).name;
  // @ts-expect-error That is no User.
  await users.fetch(1, () => 7);

  for await (const key of any.namespace<User>("users").keys()) is<string>()(key);
  const either = Math.random() < 0.5 ? cache : shared;
  return (await either.namespace<User>("users").get(1)) ?? kept;
}

export function inGenericCode<Value>(cache: Cache): Value | undefined {
  return cache.namespace<Value, Value>("a").get(1);
}
