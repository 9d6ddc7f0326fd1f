/** Where a command that ebbdb has does not do just what Redis 7.0 does. */
export const DIFFERENCES: readonly (readonly [where: string, behaviour: string])[] = [
  ["`INCRBYFLOAT`, `HINCRBYFLOAT`", "Computes with the 80-bit floats of Redis on x86-64, on every platform."],
  [
    "`STOREDIST`",
    "A stored distance can differ from Redis's in its last digits, also when a Redis log is replayed, because sines differ between platforms. ebbdb's own log holds the result.",
  ],
  ["Geo searches with `COUNT`", "Members at exactly the same distance may come in another order."],
  [
    "`XADD` and `XTRIM` with `~`",
    "Cuts between nodes of 100 entries or 8 KiB, so with large entries, or after a load, it may keep another number than Redis would.",
  ],
  ["`XINFO STREAM`", "`radix-tree-keys` and `radix-tree-nodes` describe those nodes."],
  [
    "Consumer groups",
    "The log also keeps idle consumers, `entries-read` and repeated deliveries, which Redis's own log loses.",
  ],
  ["`PFCOUNT`", "Does not store its cached count on a replica, or while the log cannot be written."],
  [
    "`FUNCTION LOAD`",
    "Checks the first line and the literal function names, and does not compile. Redis refuses to start on a file with a library that does not compile, so load only code that Redis has accepted.",
  ],
  ["`DEBUG`", "Has only the subcommands listed above."],
  ["An empty result stored over an expired key", "Fires `expired`, where Redis fires `del`."],
  ["A score of `-0`", "May read back as `0` or `-0`, as in Redis, though not always in the same cases."],
  [
    "Lexical ranges of a sorted set",
    "Where scores differ, Redis leaves the result unspecified, and it may differ here, also when a Redis log is replayed. ebbdb's own log holds the ranks.",
  ],
  ["`LPOS`", "Refuses a `RANK` of -2^63, on which Redis 7.0 overflows."],
  ["`SORT` with `ALPHA`", "Compares bytes, whatever the locale."],
  ["`SRANDMEMBER`, `ZRANDMEMBER`, `HRANDFIELD`", "Refuses a count below -1,000,000, and a reply over 512 MiB."],
];
