/**
 * A Cluster refuses a command whose keys lie in several slots.
 * These commands are sent in parts and their replies joined, so that they mean what they do on one server.
 * What is lost is atomicity, and only where the keys do lie in several slots.
 */

import type { Args } from "../engine/command-table.js";
import { keySlot } from "../resp/key-slot.js";
import type { RawReply } from "../store/calls/decoders.js";
import { commandNameOf, type Send } from "./link.js";

type Strategy = (send: Send, args: Args) => Promise<RawReply>;
type Join = (replies: RawReply[]) => RawReply;

export const sum: Join = (replies) => replies.reduce<number>((total, reply) => total + Number(reply), 0);
const first: Join = (replies) => replies[0];

/** The positions of the keys in `args`, one list for each slot. Each key starts a run of `step` arguments. */
function positionsBySlot(args: Args, step: number): number[][] {
  const bySlot = new Map<number, number[]>();
  for (let at = 1; at < args.length; at += step) {
    const slot = keySlot(args[at]);
    const positions = bySlot.get(slot);
    if (positions === undefined) bySlot.set(slot, [at]);
    else positions.push(at);
  }
  return [...bySlot.values()];
}

const slotBySlot =
  (step: number, join: (replies: RawReply[], groups: number[][]) => RawReply): Strategy =>
  async (send, args) => {
    const groups = positionsBySlot(args, step);
    const isMalformed = (args.length - 1) % step !== 0; // The server refuses it whole, before any part is written.
    if (groups.length <= 1 || isMalformed) return send(args);
    const parts = groups.map((positions) => [args[0], ...positions.flatMap((at) => args.slice(at, at + step))]);
    return join(await Promise.all(parts.map(send)), groups);
  };

function inKeyOrder(replies: RawReply[], groups: number[][]): RawReply {
  const values: RawReply[] = [];
  groups.forEach((positions, group) => {
    for (const [i, at] of positions.entries()) values[at - 1] = (replies[group] as RawReply[])[i];
  });
  return values;
}

const fromMembers =
  (combine: (sets: Set<RawReply>[]) => Iterable<RawReply>): Strategy =>
  async (send, args) => {
    if (positionsBySlot(args, 1).length <= 1) return send(args);
    const replies = await Promise.all(args.slice(1).map((key) => send(["SMEMBERS", key])));
    return [...combine(replies.map((members) => new Set(members as RawReply[])))];
  };

const STRATEGIES = new Map<string, Strategy>([
  ["DEL", slotBySlot(1, sum)],
  ["UNLINK", slotBySlot(1, sum)],
  ["EXISTS", slotBySlot(1, sum)],
  ["TOUCH", slotBySlot(1, sum)],
  ["MGET", slotBySlot(1, inKeyOrder)],
  ["MSET", slotBySlot(2, first)],
  ["SUNION", fromMembers((sets) => new Set(sets.flatMap((set) => [...set])))],
  ["SINTER", fromMembers(([head, ...rest]) => [...head].filter((member) => rest.every((set) => set.has(member))))],
  ["SDIFF", fromMembers(([head, ...rest]) => [...head].filter((member) => !rest.some((set) => set.has(member))))],
]);

/** Every part is handed to `send` before this returns, so each keeps its place among the calls on its keys. */
export function sendAcrossSlots(send: Send, args: Args): Promise<RawReply> {
  return STRATEGIES.get(commandNameOf(args))?.(send, args) ?? send(args);
}
