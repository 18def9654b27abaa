/**
 * The partitions that this node recovers from disk backups: a few at a time, requested ones first, and
 * only those that fit in its memory once its caches have given way. They are unavailable until loaded,
 * so the repair rate does not hold them back.
 */
import type { DeclinedLoad } from "../../../protocol/control.ts";
import { FULL_SHARE, STOP_SHARE } from "../../../protocol/memory.ts";
import { TICK_MS } from "../../base/environment.ts";
import { type ClusterMap, findNode, type Group } from "../../placement/map.ts";
import { hopsBetween } from "../../placement/paths.ts";
import type { JobTools } from "../../repair/job.ts";
import type { Promotion } from "../../replication/backup.ts";
import { type LoadTarget, SpoolLoad } from "./load.ts";

const RUNNING_MAX = 4;
/** What a run takes on its way in. */
const RUN_BUFFER_BYTES = 128 * 1024;
/** A source is slow below this share of the repair rate, divided among the running loads. */
const SLOW_SHARE = 1 / 10;
/** Caches have given way by then, if they can. */
const STUCK_MS = 2000;

interface PendingLoad {
  load: SpoolLoad;
  isRequested(): boolean;
  /** It is `waiting` until a source has told its size, and while loads of caches take its room. */
  state: "waiting" | "admitted" | "declined";
  isCache: boolean;
  /** It waits for caches to shrink, which is no fault of its source. */
  isPaused: boolean;
  pausedMs: number;
}

export class LoadQueue {
  readonly #tools: JobTools;
  readonly #entries = new Map<LoadTarget, PendingLoad>();

  constructor(tools: JobTools) {
    this.#tools = tools;
  }

  /** A load under way goes on through changes of the map, while its term lasts. */
  start(target: LoadTarget, { map, isRequested }: Promotion): void {
    const { incoming, held } = target;
    const known = this.#entries.get(target)?.load;
    if (incoming === null || known?.replica === incoming) return;
    known?.release();
    const sources = this.#nearestBackups(held.group, map);
    const load = new SpoolLoad(this.#tools, target, incoming, sources);
    const isCache = held.keyspace.evict === "lru";
    this.#entries.set(target, {
      load,
      isRequested,
      state: "waiting",
      isCache,
      isPaused: false,
      pausedMs: 0,
    });
  }

  /** Loads that this node has no room for. It declines them for the rest of their term. */
  declined(): DeclinedLoad[] {
    return [...this.#entries]
      .filter(([, { state }]) => state === "declined")
      .map(([{ held }, { load }]) => ({
        keyspace: held.keyspace.id,
        partition: held.index,
        term: held.group.primaries[0].term,
        neededBytes: load.neededBytes,
      }));
  }

  tick(): void {
    const running = this.#running();
    const floor = this.#tools.context.options.repairBytesPerSecond * SLOW_SHARE / running.length;
    for (const entry of running) {
      entry.pausedMs = entry.isPaused ? entry.pausedMs + TICK_MS : 0;
      if (!entry.isPaused) entry.load.judge(floor);
    }
    // Loads that have outgrown their room would wait for each other for ever.
    const stuck = running.find(({ load, pausedMs }) =>
      pausedMs > STUCK_MS && load.cancelIfOutgrown()
    );
    if (stuck === undefined) return;
    stuck.state = "waiting";
    for (const entry of running) entry.pausedMs = 0;
  }

  pump(): void {
    if (this.#entries.size === 0) return;
    for (const [target, { load }] of this.#entries) {
      if (target.incoming === load.replica) continue;
      load.release();
      this.#entries.delete(target);
    }
    const window = Math.ceil(this.#tools.pace.bufferBytes / RUNNING_MAX / RUN_BUFFER_BYTES);
    for (const entry of this.#entries.values()) {
      if (entry.state === "waiting" && entry.load.neededBytes > 0) this.#admit(entry);
    }
    for (const entry of this.#running()) {
      entry.isPaused = entry.state === "admitted" &&
        !this.#tools.turns.mayCopy(window * RUN_BUFFER_BYTES);
      // An empty partition needs no room, and is never admitted.
      const mayStep = entry.state === "admitted" ? !entry.isPaused : entry.load.neededBytes === 0;
      if (mayStep) entry.load.step(window);
    }
    const waiting = [...this.#entries.values()]
      .filter(({ load, state }) =>
        !load.isRunning && !load.isDone && (state === "admitted" || load.neededBytes === 0)
      )
      .sort((a, b) => Number(b.isRequested()) - Number(a.isRequested()));
    let room = RUNNING_MAX - this.#running().length;
    for (const { load } of waiting) {
      if (room > 0) load.start();
      if (load.isRunning) room--;
    }
  }

  #nearestBackups({ backups }: Group, map: ClusterMap): number[] {
    const { id, options: { identity } } = this.#tools.context;
    const hops = (node: number) => {
      const entry = findNode(map, node);
      return node === id || entry === undefined ? 0 : hopsBetween(identity, entry);
    };
    const ready = backups.filter(({ ready }) => ready).map(({ node }) => node);
    return ready.sort((a, b) => hops(a) - hops(b));
  }

  #running(): PendingLoad[] {
    return [...this.#entries.values()].filter(({ load }) => load.isRunning);
  }

  /** The node's room leaves caches out, and one that is being loaded cannot shrink yet. */
  #admit(entry: PendingLoad): void {
    const { context } = this.#tools;
    // Serving a lost partition again comes before taking new keys.
    const reserveBytes = (STOP_SHARE - FULL_SHARE) * context.options.identity.maxMemoryBytes;
    let roomBytes = context.roomBytes + reserveBytes - entry.load.neededBytes;
    let cacheBytes = 0;
    for (const { load, state, isCache } of this.#entries.values()) {
      if (state !== "admitted" || load.isDone) continue;
      if (isCache) cacheBytes += load.neededBytes;
      else roomBytes -= load.neededBytes - load.replica.store.account.chargedBytes;
    }
    if (roomBytes >= cacheBytes) entry.state = "admitted";
    else if (roomBytes < 0) entry.state = "declined";
    if (entry.state !== "admitted" && entry.load.isRunning) entry.load.cancel();
  }
}
