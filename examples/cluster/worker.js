// One worker of main.js.
import cluster from "node:cluster";
import { randomUUID } from "node:crypto";
import { Server } from "node:net";
import { OwnerError, openShared } from "ebbdb";
import { SessionStore } from "ebbdb/express-session";
import express from "express";
import session from "express-session";

const REQUESTS_PER_WINDOW = Number(process.env.REQUESTS_PER_WINDOW ?? 30);
const WINDOW_MS = 600_000;
const DRAIN_MS = 1000;
const [dir, port] = process.argv.slice(2);

const cache = await openShared({ dir });

// Every worker must sign cookies with the same secret. One of them makes it, and the others get that one.
const secret = await cache.getOrSet("session-secret", () => randomUUID());

const app = express();
let isStopping = false;

app.use((_request, response, next) => {
  if (isStopping) response.set("Connection", "close");
  next();
});

app.use(async (request, response, next) => {
  const key = `requests:${request.ip}`;
  // As one unit, so that no crash can leave a counter that never expires.
  const [count] = await cache.multi([
    ["INCR", key],
    ["PEXPIRE", key, WINDOW_MS, "NX"],
  ]);
  response.set("RateLimit-Remaining", String(Math.max(0, REQUESTS_PER_WINDOW - Number(count))));
  if (Number(count) > REQUESTS_PER_WINDOW) response.status(429).send("Too many requests\n");
  else next();
});

app.use(session({ store: new SessionStore(cache), secret, resave: false, saveUninitialized: false }));

app.get("/", (request, response) => {
  const data = /** @type {{ visits?: number }} */ (request.session);
  data.visits = (data.visits ?? 0) + 1;
  response.json({ visits: data.visits, pid: process.pid, isOwner: cache.isOwner });
});

/** @type {express.ErrorRequestHandler} */
const askToRetry = (error, _request, response, next) => {
  // The owner was killed in the middle of this request's write, or is frozen.
  if (error instanceof OwnerError && !response.headersSent) response.status(503).set("Retry-After", "1").end();
  else next(error);
};
app.use(askToRetry);

const server = app.listen(Number(port), "127.0.0.1");

// The order matters. Busy clients are told to reconnect, the requests under way finish, and only then the cache closes.
function stop() {
  if (isStopping) return;
  isStopping = true;
  // Not server.close(), which would hang up on a client that is just sending its next request.
  Server.prototype.close.call(server, () => cache.close().finally(() => cluster.worker?.disconnect()));
  setTimeout(() => server.closeIdleConnections(), DRAIN_MS).unref();
}
process.on("SIGTERM", stop).on("SIGINT", stop);
