/**
 * Reading every key of a Cluster whose slots may be moving.
 *
 * Masters are read one after another, so a key that moves from an unread master to a read one is passed over. A census
 * before and after each pass shows which slots that can have happened to, and those are read again. A slot is done
 * after one pass in which it stood still, or after two during a single migration: a key moves once, so in one of the
 * two it stood still itself.
 */
import { isIP } from "node:net";
import type { ByteString } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { keySlot, SLOT_COUNT } from "../resp/key-slot.js";
import type { Address } from "../resp/redis-url.js";
import type { Send } from "./link.js";
import type { SlotMap } from "./slot-map.js";
import { nameOf, readAddress, withoutRepeats } from "./topology.js";

/** What one master says of itself. Of other nodes it may have old news. */
export interface MasterReport {
  readonly address: Address;
  /** Rises when it takes a slot over. */
  readonly epoch: string;
  readonly slotRanges: readonly (readonly number[])[];
  /** The slots whose keys it is sending or receiving. */
  readonly movingSlots: readonly number[];
}

interface NodeLine extends MasterReport {
  readonly id: string;
  readonly flags: readonly string[];
  /** The ids of the nodes that it is exchanging keys with. */
  readonly partners: readonly string[];
}

const MAX_PASSES = 10;

/** The masters that may hold keys. Unlike the slot map, this has a new one that is importing its first slot. */
export async function takeCensus(slots: SlotMap, sendTo: (node: Address) => Send): Promise<MasterReport[]> {
  const reports = new Map<string, MasterReport>();
  const askedIds = new Set<string>();
  const askedNames = new Set<string>();
  const ask = async (address: Address): Promise<NodeLine[]> => {
    askedNames.add(nameOf(address));
    try {
      const lines = readNodeLines(String(await sendTo(address)(["CLUSTER", "NODES"])), address);
      const own = lines.find(({ flags }) => flags.includes("myself"));
      if (own !== undefined) askedIds.add(own.id);
      if (own?.flags.includes("master")) reports.set(own.id, { ...own, address });
      return lines.filter((line) => line.slotRanges.length > 0 || own?.partners.includes(line.id));
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      // An ACL may forbid it. The slot map still shows the moves that have ended.
      reports.set(nameOf(address), { address, epoch: "", slotRanges: slots.slotsOf(address), movingSlots: [] });
      return [];
    }
  };
  for (let unasked = slots.masters(); unasked.length > 0; ) {
    const heardOf = (await Promise.all(unasked.map(ask))).flat();
    const others = heardOf.filter(({ id, address }) => !askedIds.has(id) && !askedNames.has(nameOf(address)));
    unasked = withoutRepeats(others.map(({ address }) => address));
  }
  return [...reports.values()];
}

/** Each line is `ID IP:PORT@BUS[,HOSTNAME] FLAGS MASTER PING PONG EPOCH LINK`, then `5`, `6-9` or `[10->-ID]` for slots. */
function readNodeLines(text: string, sender: Address): NodeLine[] {
  const usesNames = "host" in sender && !isIP(sender.host); // A certificate names the host, not its address.
  return text
    .trim()
    .split("\n")
    .map((line) => {
      const [id, endpoint = "", flags = "", , , , epoch, , ...slots] = line.trim().split(" ");
      const [hostAndPort] = endpoint.split("@");
      const hostName = usesNames ? endpoint.split(",")[1] : undefined;
      const moves = slots.filter((slot) => slot.startsWith("[")).map((move) => move.slice(1, -1).split(/-[<>]-/));
      return {
        id,
        address: { ...readAddress(hostAndPort, sender), ...(hostName ? { host: hostName } : {}) },
        flags: flags.split(","),
        epoch,
        slotRanges: slots.filter((slot) => !slot.startsWith("[")).map((range) => range.split("-").map(Number)),
        movingSlots: moves.map(([slot]) => Number(slot)),
        partners: moves.map(([, partner]) => partner),
      };
    });
}

/** For each slot, the masters that say they hold it, as text to compare. A master that is moving it is marked with `~`. */
function holdersBySlot(census: readonly MasterReport[], withEpochs: boolean): string[] {
  const holders = new Array<string>(SLOT_COUNT).fill("");
  const byName = (a: MasterReport, b: MasterReport): number => (nameOf(a.address) < nameOf(b.address) ? -1 : 1);
  for (const { address, epoch, slotRanges, movingSlots } of [...census].sort(byName)) {
    const holder = `${nameOf(address)} ${withEpochs ? epoch : ""} `;
    for (const [first, last = first] of slotRanges) {
      for (let slot = first; slot <= last && slot < SLOT_COUNT; slot++) holders[slot] += holder;
    }
    for (const slot of movingSlots) holders[slot] += `~${holder}`;
  }
  return holders;
}

/** Gives every key that is in the Cluster throughout, at least once. */
export async function* readEveryMaster(
  census: () => Promise<MasterReport[]>,
  read: (master: Address) => AsyncIterable<ByteString[]>,
): AsyncGenerator<ByteString[], void> {
  let unsure = new Set(Array.from({ length: SLOT_COUNT }, (_, slot) => slot));
  /** The slots that were in one and the same migration throughout the last pass. */
  let moving = new Set<number>();
  let masters = await census();
  for (let pass = 1; pass <= MAX_PASSES; pass++) {
    // The epoch gives away a slot that left and came back. It also rises all through a long resharding, so it counts once.
    const before = holdersBySlot(masters, pass === 1);
    const holderNames = new Set(
      [...new Set([...unsure].map((slot) => before[slot]))].flatMap((text) => text.split(/[ ~]/)),
    );
    for (const { address } of masters) {
      if (pass > 1 && !holderNames.has(nameOf(address))) continue;
      for await (const keys of read(address)) yield pass === 1 ? keys : keys.filter((key) => unsure.has(keySlot(key)));
    }
    masters = await census();
    const after = holdersBySlot(masters, pass === 1);
    const wasMoving = moving;
    moving = new Set([...unsure].filter((slot) => before[slot] === after[slot] && after[slot].includes("~")));
    unsure = new Set(
      [...unsure].filter((slot) => before[slot] !== after[slot] || (moving.has(slot) && !wasMoving.has(slot))),
    );
    if (unsure.size === 0) return;
  }
  throw new CommandError(`TRYAGAIN The same slots kept moving while the Cluster was read ${MAX_PASSES} times.`);
}
