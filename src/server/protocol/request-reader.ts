/** Cuts a client's bytes into requests: RESP arrays, or inline lines as typed into telnet. */

import { type ByteString, MAX_STRING_BYTES } from "../../base/bytes.js";
import { HEAP_SHARE_BYTES } from "../../engine/memory/heap-share.js";
import { OFF_HEAP_STRING_BYTES, STRING_OVERHEAD_BYTES } from "../../engine/memory/reply-budget.js";
import { RespError, type RespLimits, RespReader } from "../../resp/reader.js";
import { splitWords } from "../../resp/split-words.js";

const LIMITS_BEFORE_AUTH: RespLimits = { maxArgs: 10, maxBulkBytes: 16 * 1024, maxLineBytes: 16 * 1024 };
const MAX_ARGS = 4 * 1024 * 1024;
const MAX_LINE_BYTES = 64 * 1024;

const HTTP_REQUEST_LINE = /^\S+ \S+ HTTP\/\d/;
const HTTP_ANYWHERE = /^(?:POST|Host:)(?:\s|$)/i;
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the point.
const CONTROL_BYTE = /[\0-\x08\x0e-\x1a]/;

export class RequestReader {
  private readonly resp = new RespReader();
  private hasReadRequest = false;
  private lastName: ByteString = "";

  get unreadBytes(): number {
    return this.resp.unreadBytes;
  }

  push(chunk: Buffer): void {
    this.resp.push(chunk);
  }

  /** The next whole request, or undefined until more bytes come. After a RespError the connection cannot go on. */
  next(needsAuth: boolean, maxBulkBytes: number): ByteString[] | undefined {
    const { resp } = this;
    const { limits } = resp;
    if (needsAuth) Object.assign(limits, LIMITS_BEFORE_AUTH);
    else {
      limits.maxArgs = MAX_ARGS;
      limits.maxBulkBytes = Math.min(maxBulkBytes, MAX_STRING_BYTES);
      limits.maxLineBytes = MAX_LINE_BYTES;
    }
    for (;;) {
      const item = needsAuth ? this.nextBeforeAuth() : resp.next();
      if (item === undefined) return undefined;
      const args = item === "command" ? this.commandArgs() : this.inlineArgs(resp.arg(0));
      if (args.length === 0) continue;
      this.hasReadRequest = true;
      return args;
    }
  }

  private nextBeforeAuth(): ReturnType<RespReader["next"]> {
    try {
      return this.resp.next();
    } catch (error) {
      throw error instanceof RespError ? new RespError(error.message.replace("invalid", "unauthenticated")) : error;
    }
  }

  private commandArgs(): ByteString[] {
    const { resp } = this;
    if (resp.end - resp.start > OFF_HEAP_STRING_BYTES) this.checkFitsHeap();
    const args = new Array<ByteString>(resp.argCount);
    for (let i = 0; i < args.length; i++) args[i] = i === 0 ? this.name() : resp.arg(i);
    return args;
  }

  private checkFitsHeap(): void {
    const { resp } = this;
    let heapBytes = 0;
    for (let i = 0; i < resp.argCount; i++) {
      const lengthBytes = resp.argEnd(i) - resp.argStart(i);
      heapBytes += STRING_OVERHEAD_BYTES + (lengthBytes < OFF_HEAP_STRING_BYTES ? lengthBytes : 0);
    }
    if (heapBytes <= HEAP_SHARE_BYTES) return;
    throw new RespError(`the request needs more than ${HEAP_SHARE_BYTES} bytes, a quarter of Node's heap`);
  }

  /** Clients repeat commands. Reusing the name's string saves making it, and hashing it to find the command. */
  private name(): ByteString {
    const { resp, lastName } = this;
    const start = resp.argStart(0);
    let isSame = lastName.length === resp.argEnd(0) - start;
    for (let i = 0; isSame && i < lastName.length; i++) isSame = lastName.charCodeAt(i) === resp.bytes[start + i];
    if (!isSame) this.lastName = resp.arg(0);
    return this.lastName;
  }

  private inlineArgs(line: ByteString): ByteString[] {
    // A web page can make a browser send a request to this port, with commands as the lines of its body.
    if (HTTP_ANYWHERE.test(line) || (!this.hasReadRequest && HTTP_REQUEST_LINE.test(line))) {
      throw new RespError("this port speaks Redis's protocol, not HTTP");
    }
    if (CONTROL_BYTE.test(line)) throw new RespError("binary data in an inline request");
    const words = splitWords(line);
    if (words === undefined) throw new RespError("unbalanced quotes in request");
    return words;
  }
}
