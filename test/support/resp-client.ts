import { once } from "node:events";
import { connect } from "node:net";

/**
 * A bare RESP2 client that hides nothing. Arguments and replies are ByteStrings (one character a byte),
 * integers beyond the safe range are bigints, and an error reply is `{ error }`, not a rejection.
 */
export class RespClient {
  #received = "";
  #waiting = [];

  constructor(socket) {
    this.socket = socket;
    socket.setNoDelay(true).setEncoding("latin1");
    socket.on("data", (text) => this.#receive(text));
    socket.on("error", () => {}); // "close" follows, and rejects what is waiting.
    socket.on("close", () => {
      for (const { reject } of this.#waiting.splice(0)) reject(new Error("connection closed"));
    });
  }

  static async connect(port) {
    const socket = connect(port, "127.0.0.1");
    await once(socket, "connect");
    return new RespClient(socket);
  }

  call(...args) {
    const bulks = args.map(String).map((arg) => `$${arg.length}\r\n${arg}\r\n`);
    this.socket.write(`*${args.length}\r\n${bulks.join("")}`, "latin1");
    return this.nextReply();
  }

  nextReply() {
    if (this.socket.destroyed) return Promise.reject(new Error("connection closed"));
    const reply = new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
    this.#receive("");
    return reply;
  }

  close() {
    this.socket.destroy();
  }

  #receive(text) {
    this.#received += text;
    while (this.#waiting.length > 0) {
      const parsed = parseReply(this.#received, 0);
      if (!parsed) return;
      this.#received = this.#received.slice(parsed.end);
      this.#waiting.shift().resolve(parsed.value);
    }
  }
}

function parseReply(text, start) {
  const lineEnd = text.indexOf("\r\n", start);
  if (lineEnd < 0) return undefined;
  const line = text.slice(start + 1, lineEnd);
  const count = Number(line);
  let end = lineEnd + 2;
  if (text[start] === "+") return { value: line, end };
  if (text[start] === "-") return { value: { error: line }, end };
  if (text[start] === ":") return { value: Number.isSafeInteger(count) ? count : BigInt(line), end };
  if (count === -1) return { value: null, end };
  if (text[start] === "$") {
    return text.length < end + count + 2 ? undefined : { value: text.slice(end, end + count), end: end + count + 2 };
  }
  if (text[start] !== "*") throw new Error(`not RESP2: ${JSON.stringify(text.slice(start, lineEnd))}`);
  const value = [];
  while (value.length < count) {
    const item = parseReply(text, end);
    if (!item) return undefined;
    value.push(item.value);
    end = item.end;
  }
  return { value, end };
}
