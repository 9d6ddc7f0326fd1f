/** A replica's side of the opening exchange, up to the master's answer to PSYNC. */
import { type ByteString, quoteBytes } from "../../base/bytes.js";
import { NetworkError } from "../../store/network.js";
import type { MasterSocket } from "./master-socket.js";

export interface Greeting {
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly listeningPort: number;
  /** Where we stand, if we hold a history that the master might continue. */
  readonly position: { readonly id: string; readonly offset: number } | undefined;
}

export type SyncAnswer =
  | { readonly sync: "partial"; readonly id: string }
  | { readonly sync: "full"; readonly id: string; readonly offset: number };

const MAX_SHOWN_BYTES = 200;
/** The Valkey whose snapshots we load. Unless it is told, a Valkey master cannot send a hash with field deadlines. */
const VALKEY_RELEASE = "9.1.0";

function refused(socket: MasterSocket, command: string, line: ByteString): NetworkError {
  if (line[0] !== "-") return socket.brokeProtocol(`${quoteBytes(line, MAX_SHOWN_BYTES)} in reply to ${command}`);
  const problem = `The master ${socket.name} refused ${command}: ${quoteBytes(line.slice(1), MAX_SHOWN_BYTES)}.`;
  return command === "AUTH" || /^-(?:NOAUTH|NOPERM)/.test(line)
    ? new NetworkError("MASTER_AUTH", `${problem} Check the password in the URL, or masterauth.`)
    : new NetworkError("MASTER_REFUSED", problem);
}

export async function shakeHands(socket: MasterSocket, greeting: Greeting): Promise<SyncAnswer> {
  const { user, password, listeningPort, position } = greeting;
  socket.send("PING");
  const pong = await socket.readLine();
  if (!/^(?:\+|-NOAUTH|-NOPERM|-ERR operation not permitted)/.test(pong)) throw refused(socket, "PING", pong);
  if (password) {
    socket.send("AUTH", ...(user ? [user] : []), password);
    const line = await socket.readLine();
    // An old or strange server may quote the arguments back.
    if (line[0] !== "+") throw refused(socket, "AUTH", line.replace(/, with args.*/s, ""));
  }
  socket.send("REPLCONF", "listening-port", String(listeningPort));
  // Redis refuses `version`, having taken what comes before it.
  socket.send("REPLCONF", "capa", "eof", "capa", "psync2", "capa", "ebbdb", "version", VALKEY_RELEASE);
  // A master that does not know these can still serve us.
  await socket.readLine();
  await socket.readLine();

  socket.send("PSYNC", position?.id ?? "?", String(position === undefined ? -1 : position.offset + 1));
  const line = await socket.readLine();
  const full = /^\+FULLRESYNC ([\da-f]{40}) (\d{1,15})\b/i.exec(line);
  if (full !== null) return { sync: "full", id: full[1], offset: Number(full[2]) };
  const partial = /^\+CONTINUE(?: ([\da-f]{40}))?/i.exec(line);
  if (partial === null || position === undefined) throw refused(socket, "PSYNC", line);
  return { sync: "partial", id: partial[1] ?? position.id };
}
