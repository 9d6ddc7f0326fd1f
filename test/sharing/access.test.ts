import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { FrameReader } from "../../src/sharing/frames.js";
import { FromGuest, FromOwner, Op, PROTOCOL_VERSION } from "../../src/sharing/protocol.js";
import { readCard, writeCard } from "../../src/sharing/rendezvous.js";
import { tempDir } from "../support/environment.js";
import { bytesOf, share } from "./support.js";

describe.skipIf(process.platform === "win32")("in a directory that others may enter", () => {
  test("the socket and the tokens are private", async () => {
    const dir = tempDir();
    fs.chmodSync(dir, 0o755);
    await share(dir);
    for (const name of ["ebbdb.owner", readCard(dir).address]) {
      expect(fs.statSync(join(dir, name)).mode & 0o777, name).toBe(0o600);
    }
  });

  const SET = bytesOf([FromGuest.calls, 1, 0, 1, Op.command, ["SET", "a", "1"]]);

  test.each([
    ["a wrong token", Buffer.concat([bytesOf([FromGuest.hello, "0".repeat(64), "id", 1000]), SET])],
    ["no hello", SET],
    ["RESP", "*1\r\n$4\r\nPING\r\n"],
    ["a huge length", Buffer.from([255, 255, 255, 127])],
  ])("a client with %s is dropped without a word", async (_, bytes) => {
    const dir = tempDir();
    const owner = await share(dir);
    const socket = net.connect(join(dir, readCard(dir).address)).on("error", () => {});
    socket.resume().write(bytes);
    await new Promise((resolve) => socket.on("close", resolve));
    expect([socket.bytesRead, await owner.get("a")]).toEqual([0, undefined]);
  });

  test("whoever listens at a dead owner's address is told nothing, and is passed over", async () => {
    const dir = tempDir();
    const heard = [];
    const server = net.createServer((socket) => {
      const reader = new FrameReader((frame) => {
        heard.push(frame[0]);
        socket.write(Buffer.concat([bytesOf([FromOwner.welcome, frame[1], "r"]), bytesOf([FromOwner.ready])]));
      });
      socket.on("data", (chunk) => reader.push(chunk)).on("error", () => {});
    });
    const address = join(tempDir(), "s");
    await once(server.listen(address), "listening");
    onTestFinished(() => void server.close());
    writeCard(dir, { protocol: PROTOCOL_VERSION, pid: 7, address, guestToken: "g", ownerToken: "o" });
    expect((await share(dir)).isOwner).toBe(true);
    expect(heard).toEqual([FromGuest.hello]);
  });

  test.runIf(process.geteuid?.() === 0)("a card that another user has planted is not believed", () => {
    const dir = tempDir();
    fs.chmodSync(dir, 0o1777);
    writeCard(dir, { protocol: PROTOCOL_VERSION });
    expect(readCard(dir)).toBeDefined();
    fs.chownSync(join(dir, "ebbdb.owner"), 65534, 65534);
    expect(readCard(dir)).toBeUndefined();
  });
});
