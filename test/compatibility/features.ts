/** The servers of the table in docs/redis.md, and the writes by which each of their features is tried. */
import { splitWords } from "../../src/resp/split-words.js";

export interface JudgingServer {
  /** As `npm run install:servers` names it. */
  readonly name: string;
  readonly title: string;
  /** The newest that it loads. */
  readonly rdbVersion: number;
}

export const SERVERS: readonly JudgingServer[] = [
  { name: "redis-6.2", title: "Redis 6.2", rdbVersion: 9 },
  { name: "redis-7.0", title: "Redis 7.0", rdbVersion: 10 },
  { name: "redis-7.4", title: "Redis 7.4", rdbVersion: 12 },
  { name: "redis-8.8", title: "Redis 8.8", rdbVersion: 14 },
  { name: "valkey-9.1", title: "Valkey 9.1", rdbVersion: 80 },
];

export interface Feature {
  /** Its keys and libraries have this in their names. */
  readonly tag: string;
  readonly servers: readonly string[];
  /** One command a line, as redis-cli takes it. `@` stands for the tag and the round. */
  readonly script: string;
}

const ALL = SERVERS.map(({ name }) => name);
const FAR_MS = 4_000_000_000_000;

export const FEATURES: readonly Feature[] = [
  {
    tag: "plain", // Strings, lists, sets, sorted sets, hashes, bitmaps, HyperLogLogs and deadlines.
    servers: ALL,
    script: `
      SET @text hello PXAT ${FAR_MS}
      SET @long ${"compressible".repeat(20)}
      INCRBY @count 12345678901
      INCRBYFLOAT @float 1.5
      RPUSH @list a b 3 d
      LMOVE @list @moved LEFT RIGHT
      SADD @numbers 1 2 70000
      SADD @set a b c
      ZADD @scores 1.5 a -inf b 3 c
      ZPOPMAX @scores
      HSET @hash a 1 b 2
      HINCRBYFLOAT @hash a 0.5
      PEXPIREAT @hash ${FAR_MS}
      SETBIT @bits 100 1
      PFADD @distinct a b c
      COPY @set @copy DB 3`,
  },
  {
    tag: "groups", // Streams and consumer groups.
    servers: ALL,
    script: `
      XADD @s 1-1 a 1
      XADD @s 2-1 a 2 b 3
      XADD @s 3-1 a 3
      XADD @s 4-1 a 4
      XADD @s MAXLEN 4 5-1 a 5
      XGROUP CREATE @s workers 0
      XREADGROUP GROUP workers one COUNT 2 STREAMS @s >
      XREADGROUP GROUP workers two COUNT 1 STREAMS @s >
      XACK @s workers 2-1
      XCLAIM @s workers two 0 3-1
      XGROUP CREATECONSUMER @s workers idle
      XGROUP CREATE @s watchers 0
      XREADGROUP GROUP watchers one COUNT 1 NOACK STREAMS @s >
      XDEL @s 5-1
      XGROUP CREATE @empty g $ MKSTREAM`,
  },
  {
    tag: "functions", // Function libraries.
    servers: ALL.slice(1),
    script: `FUNCTION LOAD "#!lua name=@\\nredis.register_function('@', function() return 1 end)"`,
  },
  {
    tag: "fields", // Deadlines on hash fields.
    servers: ALL.slice(2),
    script: `
      HSET @h a 1 b 2 c 3 d 4
      HPEXPIREAT @h ${FAR_MS} NX FIELDS 3 a b c
      HPERSIST @h FIELDS 1 b
      HINCRBYFLOAT @h a 0.5
      HPEXPIREAT @h 1 FIELDS 1 d`,
  },
  {
    tag: "conditions", // SET with IFEQ, MSETEX, HSETEX, HGETEX and HGETDEL.
    servers: ALL.slice(3),
    script: `
      SET @k old
      SET @k new IFEQ old
      MSETEX 2 @a 1 @b 2 PXAT ${FAR_MS}
      HSETEX @h PXAT ${FAR_MS} FIELDS 3 a 1 b 2 c 3
      HGETEX @h PERSIST FIELDS 1 a
      HGETDEL @h FIELDS 1 b`,
  },
  {
    tag: "arrays", // Arrays.
    servers: ["redis-8.8"],
    script: `
      ARINSERT @a a 12 3.0 a-longer-piece-of-text
      ARSET @a 100000 far
      ARDEL @a 1
      ARRING @ring 2 a b c`,
  },
  {
    tag: "released", // XADD with IDMP, XNACK, XDELEX and XACKDEL.
    servers: ["redis-8.8"],
    script: `
      XADD @once IDMP producer first * a 1
      XADD @once IDMP producer first * a 1
      XADD @s 1-1 a 1
      XADD @s 2-1 a 2
      XADD @s 3-1 a 3
      XGROUP CREATE @s g 0
      XREADGROUP GROUP g c STREAMS @s >
      XNACK @s g FAIL IDS 1 1-1
      XDELEX @s DELREF IDS 1 2-1
      XACKDEL @s g IDS 1 3-1`,
  },
];

export const featuresOf = (server: JudgingServer): Feature[] =>
  FEATURES.filter(({ servers }) => servers.includes(server.name));

/** Each round writes keys of its own, so that one can lie in a snapshot and the next in the log or stream after it. */
export const commandsOf = ({ tag, script }: Feature, round: number): string[][] =>
  script
    .trim()
    .split("\n")
    .map((line) => splitWords(line.replaceAll("@", `${tag}${round}`)) as string[]);
