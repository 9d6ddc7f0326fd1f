/**
 * Chunks of one size, cut from large ordinary buffers. Those are quicker to use than mapped bytes, and lie together, so
 * that the processor finds their addresses sooner. But they go back to the system only whole.
 *
 * So a chunk that is given back stays as a spare. Once there are many spares, the slab with the most is vacated: its
 * tenants are copied elsewhere, one at a time, and then it is freed.
 */
import * as lazyThreads from "node:worker_threads";
import type { RawBuffer } from "../../base/bytes.js";
import { AllocationError, allocate } from "./headroom.js";

/** From this size on, malloc always asks the system for a buffer and gives it straight back. Its untouched part costs nothing. */
export const SLAB_BYTES = 32 * 1024 * 1024;
const MIN_WASTED_BYTES = 3 * 1024 * 1024;
/** At this share, vacating a slab copies at most eight chunks for each that it frees. */
const TOLERATED_SPARE_SHARE = 1 / 8;

export interface Tenant {
  readonly bytes: RawBuffer | undefined;
  moveTo(bytes: RawBuffer): this;
}

let closedPort: lazyThreads.MessagePort | undefined;

/** A buffer that is sent through a closed port is freed at once, where the garbage collector might take minutes. */
function freeAtOnce(buffer: ArrayBuffer): void {
  closedPort ??= new lazyThreads.MessageChannel().port1;
  closedPort.close();
  closedPort.postMessage(undefined, [buffer]);
}

class Slab {
  readonly buffer = allocate(SLAB_BYTES, () => new ArrayBuffer(SLAB_BYTES));
  readonly tenants = new Set<Tenant>();
  readonly spares: RawBuffer[] = [];
  cutBytes = 0;
}

export class Slabs {
  /** Whether `vacateOne` has work. */
  isWasteful = false;
  private readonly byBuffer = new Map<ArrayBufferLike | undefined, Slab>();
  private readonly withSpares = new Set<Slab>();
  private newest: Slab | undefined = undefined;
  private vacating: Slab | undefined = undefined;
  private tenantCount = 0;
  private spareCount = 0;
  /** Each refusal costs a full garbage collection, so after one only vacating asks again. */
  private wasRefused = false;

  constructor(private readonly chunkBytes: number) {}

  /**
   * Gives `occupy` a chunk, which may hold stale bytes, and returns the tenant that it has put there. Undefined if the
   * system has no room for a slab. `mayReuse` is false where the chunk must cost only what is written to it.
   */
  place<Placed extends Tenant>(occupy: (bytes: RawBuffer) => Placed, mayReuse = true): Placed | undefined {
    const [used] = mayReuse ? this.withSpares : [];
    const slab = used ?? this.slabToCut();
    if (slab === undefined) return undefined;
    const tenant = occupy(used?.spares.pop() ?? this.cut(slab));
    if (used?.spares.length === 0) this.withSpares.delete(used);
    slab.tenants.add(tenant);
    this.count(1, used === undefined ? 0 : -1);
    return tenant;
  }

  /** Returns false for one that lies in no slab. */
  takeBack(tenant: Tenant): boolean {
    const slab = this.byBuffer.get(tenant.bytes?.buffer);
    if (slab === undefined) return false;
    if (!slab.tenants.delete(tenant)) return true;
    this.count(-1, 0);
    if (slab === this.vacating) return true;
    slab.spares.push(tenant.bytes as RawBuffer);
    this.withSpares.add(slab);
    this.count(0, 1);
    return true;
  }

  /** Nobody may hold a tenant's views. Returns false if there was nothing to do. */
  vacateOne(): boolean {
    if (!this.isWasteful) return false;
    const slab = this.vacating ?? this.startVacating();
    const [tenant] = slab.tenants;
    this.wasRefused = false;
    if (tenant === undefined) this.free(slab);
    else if (this.place((bytes) => tenant.moveTo(bytes))) {
      slab.tenants.delete(tenant);
      this.count(-1, 0);
    } else this.isWasteful = false; // Until the next tenant comes or goes.
    return true;
  }

  /** For an engine that is closing. A slab that a snapshot still reads is left to the garbage collector. */
  dispose(): void {
    for (const slab of this.byBuffer.values()) if (slab.tenants.size === 0) this.free(slab);
  }

  private free(slab: Slab): void {
    if (slab === this.vacating) this.vacating = undefined;
    this.withdraw(slab);
    this.byBuffer.delete(slab.buffer);
    freeAtOnce(slab.buffer);
  }

  private slabToCut(): Slab | undefined {
    if (this.newest !== undefined && this.newest.cutBytes + this.chunkBytes <= SLAB_BYTES) return this.newest;
    if (this.wasRefused) return undefined;
    try {
      this.newest = new Slab();
    } catch (error) {
      if (!(error instanceof AllocationError)) throw error;
      this.wasRefused = true;
      return undefined;
    }
    this.byBuffer.set(this.newest.buffer, this.newest);
    return this.newest;
  }

  private cut(slab: Slab): RawBuffer {
    slab.cutBytes += this.chunkBytes;
    return Buffer.from(slab.buffer, slab.cutBytes - this.chunkBytes, this.chunkBytes) as RawBuffer;
  }

  private startVacating(): Slab {
    const slab = [...this.withSpares].reduce((most, each) => (each.spares.length > most.spares.length ? each : most));
    this.vacating = slab;
    this.withdraw(slab);
    return slab;
  }

  /** Stops a slab from serving chunks. */
  private withdraw(slab: Slab): void {
    if (slab === this.newest) this.newest = undefined;
    this.withSpares.delete(slab);
    this.count(0, -slab.spares.splice(0).length);
  }

  private count(addedTenants: number, addedSpares: number): void {
    this.tenantCount += addedTenants;
    this.spareCount += addedSpares;
    const toleratedCount = Math.max(MIN_WASTED_BYTES / this.chunkBytes, this.tenantCount * TOLERATED_SPARE_SHARE);
    this.isWasteful = this.vacating !== undefined || this.spareCount > toleratedCount;
  }
}
