/**
 * Keeps repairs within a node's memory, so that failover needs no headroom.
 *
 * A promoted backup holds a group's parity and its decoded column together, until the coordinator lets
 * it drop the parity. So groups take **turns** to decode, as many at a time as fit. One that waits still
 * serves: it decodes what requests need, and forgets that again (`demanded_chunks.ts`). Copies get the
 * room that is left, and caches shrink for both.
 */
import type { Postponed } from "../../protocol/control.ts";
import { DEMAND_SHARE, FULL_SHARE, OVER_SHARE, REPAIR_SHARE } from "../../protocol/memory.ts";
import type { Context } from "../link/context.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import { CHUNK_BYTES } from "../storage/mod.ts";
import { DemandedChunks } from "./demanded_chunks.ts";
import type { ChunkRange, Fetcher } from "./fetch.ts";
import type { DecodeTurn } from "./turn.ts";

/** With no turn under way for this long, those that wait are not going to get one. */
const STALL_MS = 2000;
/** Beside caches, copies pause this much sooner: above where caches shrink, below where writes wait. */
const CACHE_MARGIN_SHARE = 0.02;

function sumOf(turns: DecodeTurn[], bytesOf: (turn: DecodeTurn) => number): number {
  return turns.reduce((sum, turn) => sum + bytesOf(turn), 0);
}

function neededBytesOf(turn: DecodeTurn): number {
  return turn.decodedBytes + turn.missingBytes;
}

/** Two columns outgrow the parity that they replace, and one must then fit on another node. */
function reservedBytesOf(turn: DecodeTurn): number {
  return neededBytesOf(turn) * (1 + 1 / turn.columnCount);
}

export class DecodeTurns {
  /** Room that caches should give up. */
  wantedBytes = 0;
  /** What waiting groups have decoded. */
  demandedBytes = 0;
  /** What the gathers under way will decode. */
  gatheringBytes = 0;
  readonly #context: Context;
  readonly #fetcher: Fetcher;
  readonly #demanded: DemandedChunks;
  readonly #turns = new Map<HeldGroup, DecodeTurn>();
  /** The groups in which this node leads several decoded columns. */
  readonly #crowded = new Set<HeldGroup>();
  #waiting: DecodeTurn[] = [];
  /** The node's memory without any chunk of the waiting groups, once the others have all of theirs. */
  #promisedBytes = 0;
  /** The same, as it is now. */
  #leastBytes = 0;
  #grantedMissingBytes = 0;
  #waitingMissingBytes = 0;
  /** The largest step that has found no room since the last tick, and in the tick before. */
  #refusedBytes = 0;
  #refusedBeforeBytes = 0;
  #movedAtMs = 0;
  /** When a copy last had room or began to wait for it, and when one was last refused. */
  #copiedAtMs = 0;
  #copyRefusedAtMs = -Infinity;
  #isStale = false;

  constructor(context: Context, fetcher: Fetcher) {
    this.#context = context;
    this.#fetcher = fetcher;
    this.#demanded = new DemandedChunks(context);
  }

  get postponed(): Postponed | undefined {
    const { nowMs, memory } = this.#context;
    const waiting = this.#waiting.filter((turn) => !turn.isOver && turn.canRun());
    const copiesPaused = nowMs - this.#copyRefusedAtMs < STALL_MS &&
      nowMs - this.#copiedAtMs > STALL_MS;
    if (waiting.length === 0 && !copiesPaused) return undefined;
    const stalled = nowMs - this.#movedAtMs < STALL_MS ? [] : waiting;
    let neededBytes = copiesPaused ? memory.chargedBytes - this.#waitingMissingBytes : 0;
    for (const turn of stalled) {
      neededBytes = Math.max(neededBytes, this.#promisedBytes + reservedBytesOf(turn));
    }
    return {
      stalled: stalled.map(({ held }) => ({ keyspace: held.keyspace.id, group: held.index })),
      copiesPaused,
      missingBytes: Math.max(0, Math.ceil(neededBytes / OVER_SHARE - this.#limitBytes)),
    };
  }

  /** Told of each group that has new roles, before any {@link DecodeTurns.add} for it. */
  assume(held: HeldGroup): void {
    const led = held.group.primaries.filter(({ decoding }, at) => !decoding && held.leads(at));
    if (led.length > 1) this.#crowded.add(held);
  }

  add(turn: DecodeTurn): void {
    this.#turns.set(turn.held, turn);
    this.#demanded.addAll(turn);
    this.#isStale = true;
  }

  remove(held: HeldGroup): void {
    this.#crowded.delete(held);
    const turn = this.#turns.get(held);
    if (turn === undefined) return;
    turn.isOver = this.#isStale = true;
    this.#turns.delete(held);
  }

  tick(): void {
    this.#refusedBeforeBytes = this.#refusedBytes;
    this.#refusedBytes = 0;
    this.#share();
  }

  /** Call it before any job steps. */
  pump(): void {
    if (this.#isStale) this.#share();
    this.#demanded.forget(this.#refusedBytes + this.#refusedBeforeBytes > 0);
  }

  /** Whether a group that has its turn may decode so much more now. */
  mayDecode(bytes: number): boolean {
    const withRestBytes = this.#context.memory.usedBytes + this.#grantedMissingBytes;
    return withRestBytes <= REPAIR_SHARE * this.#limitBytes ||
      this.#fits(bytes, this.gatheringBytes, REPAIR_SHARE);
  }

  /**
   * Whether the node has the room for all of a range that a request needs, once it has forgotten what
   * it can. Starting on one that it has not would only push out what other requests need.
   */
  mayHold(turn: DecodeTurn, range: ChunkRange): boolean {
    if (turn.isGranted) return true;
    if (this.#leastBytes + range.count * CHUNK_BYTES > DEMAND_SHARE * this.#limitBytes) {
      this.#refusedBytes = Math.max(this.#refusedBytes, range.count * CHUNK_BYTES);
      return false;
    }
    this.#demanded.keep(turn, range);
    return true;
  }

  /** Whether so much may be decoded now for a request, in any group. */
  mayDemand(bytes: number): boolean {
    return this.#fits(bytes, this.gatheringBytes + this.#fetcher.bytesInFlight, DEMAND_SHARE);
  }

  /** Whether so much, which has been gathered, still fits. */
  mayKeep(bytes: number): boolean {
    return this.#fits(bytes, 0, DEMAND_SHARE);
  }

  mayCopy(bytes: number): boolean {
    const { memory, cacheBytes, nowMs } = this.#context;
    const share = REPAIR_SHARE - Math.min(CACHE_MARGIN_SHARE, cacheBytes / this.#limitBytes);
    // Missing chunks are charged for, so then every copy under way fits whole.
    const fits = memory.chargedBytes - this.#waitingMissingBytes <= share * this.#limitBytes ||
      this.#fits(bytes, this.#grantedMissingBytes + this.#fetcher.bytesInFlight, share);
    if (fits || nowMs - this.#copyRefusedAtMs > STALL_MS) this.#copiedAtMs = nowMs;
    this.#copyRefusedAtMs = fits ? -Infinity : nowMs;
    return fits;
  }

  decoded(turn: DecodeTurn, range: ChunkRange): void {
    if (!turn.isGranted) this.#demanded.add(turn, range);
  }

  get #limitBytes(): number {
    return this.#context.options.identity.maxMemoryBytes;
  }

  #fits(bytes: number, comingBytes: number, share: number): boolean {
    const roomBytes = share * this.#limitBytes - this.#context.memory.usedBytes;
    if (bytes > roomBytes) this.#refusedBytes = Math.max(this.#refusedBytes, bytes);
    return bytes + comingBytes <= roomBytes;
  }

  /** Decides afresh who has a turn, since writes may have taken the room of one under way. */
  #share(): void {
    const all = [...this.#turns.values()];
    const open = all.filter(({ stores }) => stores.length > 0)
      .map((turn) => ({ turn, rank: turn.isGranted ? Number.MAX_VALUE : turn.decodedBytes }))
      .sort((a, b) => b.rank - a.rank).map(({ turn }) => turn);
    const isCrowded = this.#crowded.size > 0 ||
      all.some(({ columnCount, stores }) => columnCount > 1 && stores.length === 0);
    const granted: DecodeTurn[] = [];
    let bytes = this.#context.memory.usedBytes - sumOf(open, (turn) => turn.decodedBytes);
    this.#waiting = [];
    for (const turn of open) {
      // One group at a time may use the last of the room, if it is going to give that back.
      const isAlone = granted.length === 0 && (turn.columnCount === 1 || !isCrowded);
      const fits = turn.isGranted || isAlone
        ? bytes + neededBytesOf(turn) <= REPAIR_SHARE * this.#limitBytes
        : bytes + reservedBytesOf(turn) <= FULL_SHARE * this.#limitBytes;
      const isGranted = fits && turn.canRun();
      if (isGranted) bytes += neededBytesOf(turn);
      (isGranted ? granted : this.#waiting).push(turn);
      this.#setGranted(turn, isGranted);
    }
    this.#isStale = false;
    this.#promisedBytes = bytes;
    this.#grantedMissingBytes = sumOf(granted, (turn) => turn.missingBytes);
    this.#waitingMissingBytes = sumOf(this.#waiting, (turn) => turn.missingBytes);
    this.demandedBytes = sumOf(this.#waiting, (turn) => turn.decodedBytes);
    this.#leastBytes = this.#context.memory.usedBytes - this.demandedBytes;
    this.wantedBytes = this.#context.cacheBytes === 0 ? 0 : this.#wantedOfCaches(granted.length);
    if (granted.length > 0 || open.length === 0) this.#movedAtMs = this.#context.nowMs;
  }

  #setGranted(turn: DecodeTurn, isGranted: boolean): void {
    if (isGranted === turn.isGranted) return;
    turn.isGranted = isGranted;
    if (!isGranted) return this.#demanded.addAll(turn);
    for (const store of turn.stores) store.setProvisional(false);
  }

  /** Nothing is asked for a group that would not fit even so. */
  #wantedOfCaches(grantedCount: number): number {
    if (grantedCount > 0) return this.#grantedMissingBytes + this.#refusedBeforeBytes;
    // A cache cannot shrink a partition that is not decoded yet, or the parity that covers it.
    const fixed = this.#waiting.filter(({ held }) => held.keyspace.evict === "lru");
    const fixedBytes = sumOf(fixed, (turn) => turn.held.memoryBytes + turn.missingBytes);
    const leastBytes = this.#promisedBytes - (this.#context.cacheBytes - fixedBytes);
    const next = this.#waiting.find((turn) =>
      leastBytes + reservedBytesOf(turn) <= OVER_SHARE * this.#limitBytes && turn.canRun()
    );
    return Math.max(next === undefined ? 0 : reservedBytesOf(next), this.#refusedBeforeBytes);
  }
}
