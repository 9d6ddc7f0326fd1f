/** The commands of Redis 7.0 that ebbdb lacks. A name without a subcommand stands for all of them. */
export const LEFT_OUT: readonly { readonly names: readonly string[]; readonly reason: string }[] = [
  { names: ["ACL"], reason: "There is one user, `default`, with one password." },
  { names: ["ASKING", "READONLY", "READWRITE"], reason: "There is no cluster mode." },
  {
    names: ["CLIENT TRACKING", "CLIENT TRACKINGINFO", "CLIENT CACHING", "CLIENT GETREDIR"],
    reason: "There is no client-side caching. Keyspace notifications tell of changes.",
  },
  { names: ["FAILOVER"], reason: "Use `REPLICAOF NO ONE` on the replica." },
  { names: ["MIGRATE"], reason: "Use `DUMP` and `RESTORE`, or `ebbdb push`." },
  { names: ["MODULE"], reason: "Modules do not run. Their values in a loaded file are kept and written back." },
  { names: ["SCRIPT DEBUG"], reason: "There is no debugger for Lua." },
  {
    names: ["LATENCY", "MEMORY DOCTOR", "MEMORY STATS", "MEMORY MALLOC-STATS"],
    reason: "Use `INFO`, `SLOWLOG` and `MEMORY USAGE`.",
  },
  { names: ["LOLWUT", "PFSELFTEST"], reason: "They touch no data." },
];
