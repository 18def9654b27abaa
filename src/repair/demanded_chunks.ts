/**
 * The chunks that groups have decoded for requests while they wait for their turn. Parity covers those
 * like any other, writes included, so the oldest are forgotten again when memory is short.
 */
import { FULL_SHARE, OVER_SHARE } from "../../protocol/memory.ts";
import { Queue } from "../base/queue.ts";
import type { Context } from "../link/context.ts";
import { NODE_ARENA } from "../storage/mod.ts";
import type { ChunkRange } from "./fetch.ts";
import type { DecodeTurn } from "./turn.ts";

/** Time for a request's other chunks to arrive, and for a hot key to be asked for again. */
const KEEP_MS = 2000;
/** The same once the room is needed. */
const KEEP_MS_MIN = 50;
const SLICE_CHUNKS_MAX = 256;
/** A request for this many chunks in a row may take longer than that. */
const LONG_CHUNKS = 16;

interface DemandedRange extends ChunkRange {
  turn: DecodeTurn;
  atMs: number;
}

function covers(range: DemandedRange, turn: DecodeTurn, arena: number, chunk: number): boolean {
  return range.turn === turn && range.arena === arena && chunk >= range.first &&
    chunk < range.first + range.count;
}

export class DemandedChunks {
  readonly #context: Context;
  readonly #ranges = new Queue<DemandedRange>();
  /** The one large value that is kept until it is whole. Its request asks again in every turn. */
  #pinned: DemandedRange | null = null;
  /** What requests have asked for since the last slice. One finds a tree's chunks a few at a time. */
  #asked: DemandedRange[] = [];

  constructor(context: Context) {
    this.#context = context;
  }

  add(turn: DecodeTurn, { arena, first, count }: ChunkRange): void {
    this.#ranges.push({ turn, arena, first, count, atMs: this.#context.nowMs });
  }

  /** Told of each range that a request needs, for as long as it lacks any. */
  keep(turn: DecodeTurn, { arena, first, count }: ChunkRange): void {
    const pinned = this.#currentPin();
    const range = { turn, arena, first, count, atMs: this.#context.nowMs };
    if (arena === NODE_ARENA) this.#asked.push(range);
    if (count < LONG_CHUNKS || (pinned !== null && !covers(pinned, turn, arena, first))) return;
    this.#pinned = range;
  }

  /** Adds whatever the group has decoded so far. */
  addAll(turn: DecodeTurn): void {
    if (turn.decodedBytes === 0) return;
    const { stores } = turn;
    stores[0].arenas.forEach(({ coded }, arena) => {
      const count = Math.max(...stores.map((store) => store.arenas[arena].chunkCount));
      if (coded && count > 0) this.add(turn, { arena, first: 0, count });
    });
  }

  /** Does a slice of forgetting, if memory is short or `isRoomNeeded`. */
  forget(isRoomNeeded: boolean): void {
    if (this.#ranges.length + this.#asked.length === 0) return;
    const { memory, options, nowMs } = this.#context;
    const pinned = this.#currentPin();
    const kept = isRoomNeeded ? [] : this.#asked;
    if (pinned !== null) kept.push(pinned);
    this.#asked = [];
    for (let left = SLICE_CHUNKS_MAX; this.#ranges.length > 0; left--) {
      if (left === 0) return this.#context.requestFlush();
      const range = this.#ranges.at(0);
      if (range.count === 0 || range.turn.isGranted || range.turn.isOver) {
        this.#ranges.shift();
        continue;
      }
      const share = memory.usedBytes / options.identity.maxMemoryBytes;
      const keepMs = isRoomNeeded || share > OVER_SHARE ? KEEP_MS_MIN : KEEP_MS;
      if (nowMs - range.atMs < keepMs || (!isRoomNeeded && share <= FULL_SHARE)) return;
      const { turn, arena, first } = range;
      if (kept.some((one) => covers(one, turn, arena, first))) {
        this.add(turn, { arena, first, count: 1 });
      } else for (const store of turn.stores) store.forgetDecoded(arena, first);
      range.first++;
      range.count--;
    }
  }

  #currentPin(): DemandedRange | null {
    const pinned = this.#pinned;
    return pinned !== null && this.#context.nowMs - pinned.atMs <= KEEP_MS_MIN ? pinned : null;
  }
}
