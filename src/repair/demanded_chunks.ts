/**
 * The chunks that groups have decoded for requests while they wait for their turn. Parity covers those
 * like any other, writes included, so the oldest are forgotten again when memory is short.
 */
import { FULL_SHARE, OVER_SHARE } from "../../protocol/memory.ts";
import { Queue } from "../base/queue.ts";
import type { Context } from "../link/context.ts";
import type { ChunkRange } from "./fetch.ts";
import type { Turn } from "./turn.ts";

/** Time for a large value's other chunks to arrive. */
const KEEP_MS = 2000;
/** The same once the room is needed. */
const KEEP_MS_MIN = 50;
const SLICE_CHUNKS_MAX = 256;

interface DemandedRange extends ChunkRange {
  turn: Turn;
  atMs: number;
}

export class DemandedChunks {
  readonly #context: Context;
  readonly #ranges = new Queue<DemandedRange>();

  constructor(context: Context) {
    this.#context = context;
  }

  add(turn: Turn, { arena, first, count }: ChunkRange): void {
    this.#ranges.push({ turn, arena, first, count, atMs: this.#context.nowMs });
  }

  /** Adds whatever the group has decoded so far. */
  addAll(turn: Turn): void {
    if (turn.decodedBytes === 0) return;
    const { stores } = turn;
    stores[0].arenas.forEach(({ coded }, arena) => {
      const count = Math.max(...stores.map((store) => store.arenas[arena].chunkCount));
      if (coded && count > 0) this.add(turn, { arena, first: 0, count });
    });
  }

  /** Does a slice of forgetting, if memory is short or `isRoomNeeded`. */
  forget(isRoomNeeded: boolean): void {
    const { memory, options, nowMs } = this.#context;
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
      for (const store of range.turn.stores) store.forgetDecoded(range.arena, range.first);
      range.first++;
      range.count--;
    }
  }
}
