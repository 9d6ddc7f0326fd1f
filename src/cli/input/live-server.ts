/**
 * A snapshot from a running server, asked for as `redis-cli --rdb` does. It goes to a temporary file at full speed,
 * since the server keeps a child process for as long as we take.
 */
import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { ByteWriter } from "../../base/byte-writer.js";
import { type ByteString, quoteBytes, toByteString } from "../../base/bytes.js";
import { EbbdbError, messageOf, UsageError } from "../../base/errors.js";
import type { Target } from "../../resp/redis-url.js";
import { writeCommand } from "../../resp/writer.js";
import { ChunkReader } from "../io/chunk-reader.js";
import { Progress } from "../io/progress.js";
import { withTemporaryFile } from "../io/temporary-file.js";
import { printError } from "../io/terminal.js";
import { InputFile } from "./input-file.js";

/** A server that is preparing a snapshot sends an empty line each second. */
const SILENCE_MS = 30_000;
const MAX_LINE_BYTES = 1024;
const MARK_BYTES = 40;
/** Unless it is told that we load its own format, Valkey cannot send a hash with field deadlines. */
const VALKEY_RELEASE = "9.1.0";

/** `name` has no password in it. */
export async function openSnapshot(target: Target, name: string): Promise<InputFile> {
  if (target.masterName !== undefined || target.addresses.length > 1) {
    throw new UsageError(`${name}: a snapshot comes from one server. Give its own address; a replica's will do.`);
  }
  const socket = await socketTo(target);
  socket.setTimeout(SILENCE_MS, () => socket.destroy(new Error("the server does not answer")));
  try {
    await once(socket, "connect");
    const link = new SnapshotLink(socket, name);
    const header = await link.askForSnapshot(target);
    return await withTemporaryFile({}, async ({ path, append }) => {
      await link.receive(header, append);
      return InputFile.open(path, name);
    });
  } catch (cause) {
    if (cause instanceof EbbdbError) throw cause;
    const problem = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
    throw new EbbdbError("IO", `cannot read ${name}: ${problem}`, { cause });
  } finally {
    socket.destroy();
  }
}

async function socketTo({ addresses: [address], usesTls }: Target): Promise<Socket> {
  if (!usesTls || "path" in address) return connect(address);
  return (await import("node:tls")).connect({ ...address, servername: isIP(address.host) ? undefined : address.host });
}

class SnapshotLink {
  private readonly input: ChunkReader;

  constructor(
    private readonly socket: Socket,
    private readonly name: string,
  ) {
    this.input = new ChunkReader(socket);
  }

  /** Returns the line that frames the snapshot. */
  async askForSnapshot({ username, password = process.env.REDISCLI_AUTH }: Target): Promise<ByteString> {
    if (password) {
      // The reply is not shown, since a server that lacks AUTH quotes its arguments back.
      const reply = await this.ask("AUTH", ...(username ? [username] : []), password);
      if (reply[0] !== "+") throw new Error("the server refused the user or the password");
    }
    if ((await this.ask("CLUSTER", "KEYSLOT", "a"))[0] === ":") {
      printError(`${this.name} is a node of a Cluster, and has only its own keys. \`ebbdb merge\` joins the masters'.`);
    }
    // With `eof` the server sends from memory, where it can, and leaves its own dump alone. Older ones lack the others.
    await this.ask("REPLCONF", "capa", "eof");
    await this.ask("REPLCONF", "rdb-only", "1");
    await this.ask("REPLCONF", "version", VALKEY_RELEASE);
    const reply = await this.ask("SYNC");
    if (reply.startsWith("-NOAUTH")) throw new Error("it needs a password. Put it in the URL, or in REDISCLI_AUTH");
    if (reply[0] !== "-") return reply;
    throw new Error(
      `the server refused SYNC (${quoteBytes(reply.slice(1), 200)}). Hosted services often do: download a backup instead`,
    );
  }

  async receive(header: ByteString, append: (bytes: Uint8Array) => void): Promise<void> {
    const [, mark, length] = /^\$(?:EOF:(.{40})|(\d{1,15}))$/s.exec(header) ?? [];
    if ((mark ?? length) === undefined) throw new Error(`it sent ${quoteBytes(header, 60)}. Is it a Redis server?`);
    let missingBytes = Number(length ?? Number.POSITIVE_INFINITY);
    const progress = new Progress(this.name, mark === undefined ? missingBytes : undefined);
    let held: Buffer = Buffer.alloc(0);
    for await (const chunk of this.input.rest()) {
      progress.advance(chunk.length);
      const bytes = Buffer.concat([held, chunk.subarray(0, missingBytes)]);
      missingBytes -= chunk.length;
      held = bytes.subarray(mark === undefined ? bytes.length : -MARK_BYTES);
      append(bytes.subarray(0, bytes.length - held.length));
      if (missingBytes <= 0 || held.toString("latin1") === mark) return progress.finish();
    }
    throw new Error("the server closed the connection before the end of the snapshot");
  }

  private async ask(...words: string[]): Promise<ByteString> {
    const out = new ByteWriter();
    writeCommand(out, words.map(toByteString));
    this.socket.write(out.view());
    for (let line = ""; line.length < MAX_LINE_BYTES; ) {
      const char = (await this.input.take(1)).toString("latin1");
      if (char === "") throw new Error("the server closed the connection. If it uses TLS, give rediss://");
      if (char !== "\n") line += char;
      else if (line !== "") return line.replace(/\r$/, "");
    }
    throw new Error("it sent a line without end. Is it a Redis server?");
  }
}
