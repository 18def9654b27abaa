/** How close a node is to its memory limit, and what its memory is used for. */
import type { Report } from "../../protocol/control.ts";
import { FULL_SHARE, OVER_SHARE, STOP_SHARE } from "../../protocol/memory.ts";
import { type Context, Pressure } from "../link/context.ts";
import type { ClusterMap } from "../placement/map.ts";
import type { DecodeTurns } from "../repair/turns.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import type { MemoryAccount } from "../storage/mod.ts";
import type { NodeStats } from "./service.ts";

/** Peers hear of the room at once if it has changed by this share of the limit. */
const NEWS_SHARE = 0.01;
/** The coordinator hears of a refused write for so long. */
const REFUSAL_MS = 60_000;

export class MemoryGauge {
  readonly #context: Context;
  readonly #turns: DecodeTurns;
  #caches: MemoryAccount[] = [];
  /** Outside caches, the groups in which this node holds both parity and a column. */
  #doubled: HeldGroup[] = [];
  /** All but one shard of each of those, which the node gives up when it needs the room. */
  #spareBytes = 0;
  #announcedRoomBytes = 0;

  constructor(context: Context, turns: DecodeTurns) {
    this.#context = context;
    this.#turns = turns;
  }

  /** With its copies and decodes done, it would be too full to take writes. */
  get isOverbooked(): boolean {
    const { memory, options } = this.#context;
    return memory.chargedBytes > OVER_SHARE * options.identity.maxMemoryBytes;
  }

  install(map: ClusterMap | null, groups: HeldGroup[]): void {
    const { memory } = this.#context;
    const keyspaces = map?.keyspaces ?? [];
    memory.keepAccounts(keyspaces.map(({ id }) => id));
    this.#caches = keyspaces.flatMap(({ id, evict }) =>
      evict === "lru" ? memory.accountOf(id) : []
    );
    this.#context.nodeCount = map?.nodes.length ?? 1;
    this.#context.hasCaches = this.#caches.length > 0;
    this.#doubled = groups.filter((held) => held.keyspace.evict === "none" && held.hasSpareParity);
    this.tick();
  }

  tick(): void {
    this.#spareBytes = 0;
    for (const { replicas } of this.#doubled) {
      for (const replica of replicas) {
        if (replica?.store.holds === "all") this.#spareBytes += replica.store.redundantBytes;
      }
    }
  }

  /** Sets the pressure and the room, and says whether peers must hear of them now. */
  measure(): boolean {
    const context = this.#context;
    const { memory, pressure } = context;
    const limitBytes = context.options.identity.maxMemoryBytes;
    context.cacheBytes = 0;
    for (const { chargedBytes } of this.#caches) context.cacheBytes += chargedBytes;
    // Copies and decodes under way count in full, so that writes cannot take their room.
    const lastingBytes = memory.chargedBytes - context.cacheBytes - this.#spareBytes;
    const roomBytes = context.roomBytes = FULL_SHARE * limitBytes - lastingBytes;
    context.pressure = this.#pressure(limitBytes);
    const announced = this.#announcedRoomBytes;
    const isNews = context.pressure !== pressure || roomBytes > 0 !== announced > 0 ||
      Math.abs(roomBytes - announced) > NEWS_SHARE * limitBytes;
    if (isNews) this.#announcedRoomBytes = roomBytes;
    return isNews;
  }

  report(): Pick<Report, "roomBytes" | "refusedBytes"> {
    const { roomBytes, refusal, nowMs, options } = this.#context;
    return {
      roomBytes: Math.floor(Math.min(roomBytes, options.identity.maxMemoryBytes)),
      ...nowMs - refusal.atMs < REFUSAL_MS && { refusedBytes: refusal.neededBytes },
    };
  }

  byPurpose(groups: HeldGroup[]): NodeStats["memory"] {
    let [data, parity, index, missing] = [0, 0, 0, 0];
    for (const held of groups) {
      parity += held.backup.memoryBytes;
      for (const replica of held.replicas) {
        if (replica === null) continue;
        index += replica.store.indexBytes;
        data += replica.store.memoryBytes - replica.store.indexBytes;
        missing += replica.store.missingBytes;
      }
    }
    const other = this.#context.memory.chargedBytes - missing - data - parity - index;
    return { data, parity, index, other };
  }

  #pressure(limitBytes: number): number {
    const { memory: { usedBytes }, roomBytes } = this.#context;
    const { wantedBytes, demandedBytes } = this.#turns;
    if (usedBytes >= STOP_SHARE * limitBytes) return Pressure.Stopped;
    if (usedBytes - demandedBytes + wantedBytes >= OVER_SHARE * limitBytes) return Pressure.Over;
    return usedBytes >= FULL_SHARE * limitBytes || roomBytes <= 0 ? Pressure.Full : Pressure.None;
  }
}
