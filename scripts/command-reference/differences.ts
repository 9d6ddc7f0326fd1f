/** Where a command that ebbdb has does not do just what Redis does. */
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
  ["`XINFO`", "The fields for `IDMP`, and `nacked-count`, appear once the stream uses that feature."],
  [
    "`XREADGROUP` with `CLAIM` and `BLOCK`",
    "Wakes for a new entry, and not when a pending one has been idle long enough.",
  ],
  ["`XADD` with `IDMP`", "A duplicate of an entry that has been deleted is counted in snapshots, and not in the log."],
  [
    "A log of Redis 6.2",
    "A claim of an entry that has been deleted drops it from the pending list, as when Redis 7 replays that log.",
  ],
  ["`ARINFO`", "Gives `count`, `len` and `next-insert-index`. The rest describes Redis's own memory."],
  ["An array index of 2^63 or more", "Is a bulk string in replies, also in RESP3."],
  [
    "`ARGREP` with `RE`",
    "Takes POSIX extended syntax and `\\d`, `\\w`, `\\s` and `\\b`. A zero byte does not end the text.",
  ],
  [
    "Field deadlines",
    "A client may set them up to 2^46 - 1 ms, as in Redis. Later ones from Valkey are kept, up to 2^53 - 1.",
  ],
  ["`HEXPIRE`", "Also takes `XX` beside `GT` or `LT`, as Valkey does."],
  [
    "A hash with thousands of due fields",
    "A command frees about a thousand, and sees none of the rest. If all are due, the key goes with one `DEL`.",
  ],
  ["`LSET`", "Refuses an index beyond 32 bits, which later servers cut short, also when their log is replayed."],
  ["`DEBUG`", "Has only the subcommands listed here."],
  ["An empty result stored over an expired key", "Fires `expired`, where Redis fires `del`."],
  ["A score of `-0`", "May read back as `0` or `-0`, as in Redis, though not always in the same cases."],
  [
    "Lexical ranges of a sorted set",
    "Where scores differ, Redis leaves the result unspecified, and it may differ here, also when a Redis log is replayed. ebbdb's own log holds the ranks.",
  ],
  ["The notification `keymiss`", "Comes once for each key that a read misses, and not for a write."],
  ["`SORT` with `ALPHA`, and `<` in Lua", "Compares bytes, whatever the locale."],
  ["`SRANDMEMBER`, `ZRANDMEMBER`, `HRANDFIELD`", "Refuses a count below -1,000,000, and a reply over 512 MiB."],
];
