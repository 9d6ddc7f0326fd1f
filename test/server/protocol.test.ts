import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { RequestReader } from "../../src/server/protocol/request-reader.js";
import { noRedis, startRedis } from "../support/redis.js";
import { connectTo, encode, rawSocket, startServer, until } from "../support/server.js";

/** All that a server sends back for `requests` before it closes the connection. */
async function transcript(server, requests) {
  const raw = await rawSocket(server);
  raw.write(`${requests}QUIT\r\n`);
  await raw.closed;
  return raw.received.replace(/(id\r\n:)\d+/g, "$1N");
}

const lines = (text) =>
  `${text
    .trim()
    .split(/\s*[\n;]\s*/)
    .join("\r\n")}\r\n`;

const EVERY_SHAPE = `
  FLUSHALL; SET s "a\\r\\nb"; GET s; GET none; INCRBY n 9007199254740993; LPOP none 2; LRANGE none 0 -1; LPUSH s x
  HSET h f v; HGETALL h; HRANDFIELD h 1 WITHVALUES; SADD set m; SMEMBERS set; ZADD z 1.5 a inf b; ZSCORE z a
  ZRANGE z 0 -1 WITHSCORES; ZPOPMIN z; BZPOPMAX z 0; XADD x 1-1 f v; XREAD STREAMS x 0; XREAD STREAMS x 9
  GEOADD g 13.361389 38.115556 p; GEOPOS g p; CONFIG GET maxclients; MULTI; INCR s; GET s; BLPOP none 0; EXEC
  BLPOP none 0.01; BLMOVE none other LEFT LEFT 0.01; XREAD BLOCK 1 STREAMS x $; WAIT 0 0; WAIT 1 1`;

const SUBSCRIBING = `
  UNSUBSCRIBE; SUBSCRIBE a b a; PSUBSCRIBE a*; SSUBSCRIBE a; PING; PING hi; GET k; CLIENT ID x; PUBSUB NUMSUB a c
  UNSUBSCRIBE a; PUNSUBSCRIBE; PUNSUBSCRIBE; SUNSUBSCRIBE; UNSUBSCRIBE; PING; SUBSCRIBE c; RESET; GET k
  MULTI; SUBSCRIBE d e; EXEC`;

const SCRIPTS = {
  "every shape of reply in RESP2": lines(EVERY_SHAPE),
  "every shape of reply in RESP3": lines(`HELLO 3; ${EVERY_SHAPE}`),
  "subscribing in RESP2": lines(SUBSCRIBING),
  "subscribing in RESP3": lines(`HELLO 3; ${SUBSCRIBING}`),
  greetings: lines(`
    PING; ping hi; PING a b; ECHO; eChO hi; HELLO; HELLO 4; HELLO x; HELLO 2 FOO; HELLO 2 SETNAME "a b"
    HELLO 2 AUTH default any SETNAME me; CLIENT GETNAME; HELLO 2 AUTH bob any; AUTH any; AUTH default any; AUTH a b c
    SELECT 3; SET k 1; MULTI; RESET; EXEC; GET k; CLIENT GETNAME; NOPE a "b\\r\\nc"; ROLE; REPLICAOF NO ONE`),
  CLIENT: lines(`
    CLIENT; CLIENT NOPE; CLIENT SETNAME "a b"; CLIENT SETNAME ""; CLIENT GETNAME; CLIENT LIST TYPE nope; CLIENT LIST ID x
    CLIENT LIST TYPE pubsub; CLIENT LIST x; CLIENT KILL 1.2.3.4:5; CLIENT KILL ID 0; CLIENT KILL ID 99999; CLIENT KILL A B
    CLIENT KILL USER bob; CLIENT KILL TYPE master; CLIENT UNBLOCK 99999; CLIENT UNBLOCK 1 NOPE; CLIENT PAUSE -1
    CLIENT PAUSE x; CLIENT PAUSE 1 NOPE; CLIENT UNPAUSE; CLIENT NO-EVICT on; CLIENT REPLY SKIP; ECHO 1; ECHO 2
    CLIENT REPLY OFF; ECHO 3; NOPE; CLIENT REPLY SKIP; CLIENT REPLY ON; ECHO 4; CLIENT REPLY x`),
  "the operator's commands": lines(`
    SLOWLOG RESET; SLOWLOG GET 0; SLOWLOG GET -2; BGSAVE x; SHUTDOWN x; SHUTDOWN SAVE NOSAVE; SHUTDOWN ABORT
    MULTI; SAVE; EXEC; FUNCTION FLUSH; CONFIG RESETSTAT; CONFIG SET list-max-listpack-size 5; CONFIG GET list-max-listpack-size
    WAIT x 0; WAIT 0 -1; REPLCONF a; REPLCONF a b; REPLCONF listening-port x; REPLCONF capa any; REPLCONF ACK 5
    REPLICAOF host x; PUBSUB CHANNELS a b; PUBSUB NUMPAT; COMMAND NOPE; COMMAND INFO nope; COMMAND DOCS nope
    COMMAND GETKEYS MSET a 1 b 2; COMMAND GETKEYS ZUNIONSTORE d 2 a b; COMMAND GETKEYS PING a; COMMAND GETKEYS NOPE a
    COMMAND GETKEYS GET a b; COMMAND LIST FILTERBY PATTERN getran*; COMMAND LIST x`),
  "empty requests": "\r\n\n  \r\n*0\r\n*-1\r\nPING\n",
  "a count that is no number": "PING\r\n*x\r\n",
  "a count beyond 32 bits": "*3000000000\r\n",
  "a negative length": "*1\r\n$-1\r\n",
  "a length beyond the limit": "*1\r\n$600000000\r\n",
  "a wrong mark": "*1\r\n:1\r\n",
  "an open quote": 'SET k "v\r\n',
};

describe.skipIf(noRedis)("beside a real Redis", () => {
  test("the same requests get the same bytes", async () => {
    const [ours, redis] = await Promise.all([startServer(), startRedis()]);
    for (const [name, requests] of Object.entries(SCRIPTS)) {
      const [found, wanted] = await Promise.all([transcript(ours, requests), transcript(redis, requests)]);
      expect.soft(found.split("\r\n"), name).toEqual(wanted.split("\r\n"));
    }
  });

  test("the same before and after AUTH", async () => {
    const settings = { requirepass: "sésame" };
    const [ours, redis] = await Promise.all([startServer(settings), startRedis(settings)]);
    const password = Buffer.from("sésame").toString("latin1");
    for (const requests of [
      lines(
        `GET k; MULTI; HELLO 3; AUTH no; AUTH bob ${password}; AUTH ${password}; GET k; AUTH no; GET k; RESET; GET k`,
      ),
      lines(`HELLO 3 AUTH default no; PING; HELLO 3 AUTH default ${password}; GET k`),
      encode("AUTH", password) + encode("ECHO", "x".repeat(20_000)),
      "*11\r\n",
      "*2\r\n$4\r\nAUTH\r\n$16385\r\n",
    ]) {
      expect.soft(await transcript(ours, requests)).toBe(await transcript(redis, requests));
    }
  });

  test("COMMAND gives Redis's arity and key positions for the server's commands and the common ones", async () => {
    const [ours, redis] = await Promise.all([startServer(), startRedis()]);
    const names = "get mset blpop client|kill config auth hello psync wait subscribe publish shutdown replicaof".split(
      " ",
    );
    const essentials = async (server) =>
      (await server.call("COMMAND", "INFO", ...names)).map(([name, arity, , ...keys]) => [
        name,
        arity,
        keys.slice(0, 3),
      ]);
    expect(await essentials(ours)).toEqual(await essentials(redis));
    expect(await ours.call("COMMAND")).toHaveLength(await ours.call("COMMAND", "COUNT"));
  });
});

test("requests read the same wherever their bytes are cut", () => {
  const bytes = fc.uint8Array({ maxLength: 30 }).map((array) => Buffer.from(array).toString("latin1"));
  const inline = fc.array(fc.stringMatching(/^[a-g]{1,5}$/), { minLength: 1, maxLength: 4 });
  const request = fc.oneof(
    fc.array(bytes, { minLength: 1, maxLength: 4 }).map((args) => ({ args, text: encode(...args) })),
    inline.map((args) => ({ args, text: `${args.join(" ")}\r\n` })),
  );
  const property = fc.property(fc.array(request), fc.integer({ min: 1, max: 40 }), (requests, pieceBytes) => {
    const input = Buffer.from(requests.map(({ text }) => text).join(""), "latin1");
    const reader = new RequestReader();
    const read = [];
    for (let at = 0; at < input.length; at += pieceBytes) {
      reader.push(input.subarray(at, at + pieceBytes));
      for (let args = reader.next(false, 100); args !== undefined; args = reader.next(false, 100)) read.push(args);
    }
    expect(read).toEqual(requests.map(({ args }) => args));
  });
  fc.assert(property, { seed: 7, numRuns: 200 });
});

test("a long pipeline is answered in order, also after the client has ended its side", async () => {
  const raw = await rawSocket(await startServer());
  const count = 100_000;
  raw.socket.end(encode("INCR", "n").repeat(count));
  await raw.closed;
  expect(raw.received === Array.from({ length: count }, (_, i) => `:${i + 1}\r\n`).join("")).toBe(true);
});

test("a large binary value comes back whole, between small replies", async () => {
  const server = await startServer();
  const value = Buffer.from(Array.from({ length: 3_000_000 }, (_, i) => i % 251)).toString("latin1");
  const replies = await Promise.all([server.call("SET", "k", value), server.call("GET", "k"), server.call("PING")]);
  expect(replies.map((reply) => (reply === value ? "the value" : reply))).toEqual(["OK", "the value", "PONG"]);
});

test("a transaction that a client leaves open changes nothing", async () => {
  const server = await startServer();
  const client = await connectTo(server);
  await Promise.all([client.call("WATCH", "k"), client.call("MULTI"), client.call("SET", "k", "v")]);
  client.close();
  await until(() => server.cache.info().clients.connectedClients === 1);
  expect(server.cache.get("k")).toBeUndefined();
});
