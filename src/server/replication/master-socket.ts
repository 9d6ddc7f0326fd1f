/** One connection to a master, read at our own pace, so that TCP holds the master back while we load. */
import { connect, isIP, type Socket } from "node:net";
import { ByteWriter } from "../../base/byte-writer.js";
import { type ByteString, toByteString } from "../../base/bytes.js";
import { messageOf } from "../../base/errors.js";
import { monotonicMs, nextTurn, SLICE_MS } from "../../base/slices.js";
import type { MasterAddress } from "../../config/master-url.js";
import type { Settings } from "../../config/settings.js";
import { hostAndPort } from "../../resp/redis-url.js";
import { writeCommand } from "../../resp/writer.js";
import { NetworkError } from "../../store/network.js";
import { readTlsFiles } from "../tls-files.js";

const LF = 0x0a;
const MAX_LINE_BYTES = 16 * 1024;

export class MasterSocket {
  /** "host:port", for messages. */
  readonly name: string;
  heardAtMs = monotonicMs();
  /** Since when we have been waiting for the master, if we are. */
  waitingSinceMs: number | undefined = undefined;
  private readonly chunks: AsyncIterator<Buffer>;
  private putBack: Buffer | undefined = undefined;
  private yieldedAtMs = 0;

  private constructor(
    private readonly socket: Socket,
    { host, port }: MasterAddress,
  ) {
    this.name = hostAndPort(host, port);
    this.chunks = socket.setNoDelay(true)[Symbol.asyncIterator]();
    socket.on("error", () => {}); // The next read reports it.
  }

  /** Starts to connect. Commands may be sent at once, and a failure shows in the first read. */
  static async open(master: MasterAddress, settings: Readonly<Settings>, signal: AbortSignal): Promise<MasterSocket> {
    const { host, port } = master;
    if (!master.isTls && !settings.tlsReplication) return new MasterSocket(connect({ host, port }), master);
    const [tls, files] = await Promise.all([import("node:tls"), readTlsFiles(settings)]);
    signal.throwIfAborted();
    return new MasterSocket(tls.connect({ host, port, ...files, servername: isIP(host) ? undefined : host }), master);
  }

  send(...words: readonly string[]): void {
    const out = new ByteWriter(256);
    writeCommand(out, words.map(toByteString));
    if (this.socket.writable) this.socket.write(out.view());
  }

  /** Tells the master that we are still there, while we load and have no offset to acknowledge. */
  sendKeepAlive(): void {
    if (this.socket.writable) this.socket.write("\n");
  }

  /** The next bytes, at most `maxBytes` of them. Throws when the link ends. */
  async read(maxBytes = Number.POSITIVE_INFINITY): Promise<Buffer> {
    if (monotonicMs() - this.yieldedAtMs > SLICE_MS) {
      // A fast master could otherwise keep us in microtasks, and starve the host.
      await nextTurn();
      this.yieldedAtMs = monotonicMs();
    }
    const chunk = this.putBack ?? (await this.receive());
    this.putBack = chunk.length > maxBytes ? chunk.subarray(maxBytes) : undefined;
    return chunk.length > maxBytes ? chunk.subarray(0, maxBytes) : chunk;
  }

  unread(bytes: Uint8Array): void {
    if (bytes.length > 0) this.putBack = Buffer.concat([bytes, this.putBack ?? Buffer.alloc(0)]);
  }

  async readExactly(lengthBytes: number): Promise<ByteString> {
    let text = "";
    while (text.length < lengthBytes) text += (await this.read(lengthBytes - text.length)).toString("latin1");
    return text;
  }

  /** The next line that is not empty: a busy master sends empty ones to keep the link alive. */
  async readLine(): Promise<ByteString> {
    for (let line = ""; ; ) {
      const chunk = await this.read();
      const endAt = chunk.indexOf(LF);
      line += chunk.toString("latin1", 0, endAt < 0 ? chunk.length : endAt);
      if (line.length > MAX_LINE_BYTES) throw this.brokeProtocol("a reply line without end");
      if (endAt < 0) continue;
      this.unread(chunk.subarray(endAt + 1));
      line = line.replace(/\r$/, "");
      if (line !== "") return line;
    }
  }

  brokeProtocol(what: string): NetworkError {
    return new NetworkError("MASTER_PROTOCOL", `The master ${this.name} sent ${what}. Is it a Redis server?`);
  }

  /** A read that is waiting, or the next one, throws with `reason`. */
  close(reason = "it was closed"): void {
    this.putBack = undefined;
    this.socket.destroy(new Error(reason));
  }

  private async receive(): Promise<Buffer> {
    this.waitingSinceMs = monotonicMs();
    try {
      const step = await this.chunks.next();
      if (step.done) throw new Error("the master closed it");
      this.heardAtMs = monotonicMs();
      return step.value;
    } catch (cause) {
      // A host with several addresses fails with an AggregateError, which has no message of its own.
      const problem = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
      throw new NetworkError("MASTER_UNREACHABLE", `The link to the master ${this.name} failed: ${problem}`, { cause });
    } finally {
      this.waitingSinceMs = undefined;
    }
  }
}
