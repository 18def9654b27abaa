/**
 * Collects the same chunks from several shards of a group, all at equal positions, while writes go on.
 *
 * Only a ready backup gathers, because it receives every column's updates. It keeps them from the
 * start of the gather, waits until it is level with the newest piece, and replays onto each piece the
 * updates that the piece lacks. No primary holds a write for this.
 */
import type { ViewedBytes } from "../../protocol/bytes.ts";
import { SUSPECT_MS } from "../../protocol/control.ts";
import { SPARES } from "../base/spares.ts";
import { codeFor } from "../coding/mod.ts";
import type { Context } from "../link/context.ts";
import type { Peers } from "../link/peers.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import { PARITY } from "../replication/parity_row.ts";
import { changesEnd } from "../replication/replica.ts";
import { CHUNK_BYTES, replayOnto } from "../storage/mod.ts";
import { type ChunkRange, type Chunks, type Fetcher, readLocal } from "./fetch.ts";

/** The tails that a gather pins grow with every write, so it may not wait for long. */
const TIMEOUT_MS = 2 * SUSPECT_MS;

/** One node's copy of a column, or its parity with that parity's row. */
export interface Shard {
  node: number;
  column: number;
  row: number;
}

/**
 * Gets each shard's bytes, as of the positions that this node is at now; null on any failure. It may
 * change them, but not keep them.
 */
export type Gathered = (pieces: Uint8Array[] | null) => void;

interface Gather {
  held: HeldGroup;
  groupEpoch: number;
  range: ChunkRange;
  shards: Shard[];
  pieces: (Chunks | null)[];
  /** The spares that the pieces lie in. */
  buffers: ViewedBytes[];
  outstanding: number;
  failed: boolean;
  marks: number[];
  deadlineMs: number;
  done: Gathered;
}

/** A shard's number in the code: data columns first, then parity rows. */
export function shardNumber(held: HeldGroup, { column, row }: Shard): number {
  return column === PARITY ? held.keyspace.data + row : column;
}

export class Gathers {
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #fetcher: Fetcher;
  readonly #active = new Set<Gather>();

  constructor(context: Context, peers: Peers, fetcher: Fetcher) {
    this.#context = context;
    this.#peers = peers;
    this.#fetcher = fetcher;
  }

  canReach(shards: Shard[]): boolean {
    return shards.every(({ node }) =>
      node === this.#context.id || this.#peers.get(node)?.isReachable
    );
  }

  /** Every shard must be reachable. `done` is called from a later {@link Gathers.poll}. */
  start(held: HeldGroup, range: ChunkRange, shards: Shard[], done: Gathered): void {
    const gather: Gather = {
      held,
      groupEpoch: held.group.epoch,
      range,
      shards,
      pieces: shards.map(() => null),
      buffers: [],
      outstanding: 0,
      failed: false,
      // Every member has the committed updates, so no piece made from now on is older than these.
      marks: held.allReplicas.map((replica) => replica.commit),
      deadlineMs: this.#context.nowMs + TIMEOUT_MS,
      done,
    };
    this.#active.add(gather);
    this.#pin(held);
    this.#context.requestFlush();
    shards.forEach(({ node, column }, index) => {
      const peer = this.#peers.get(node);
      if (peer === undefined) return;
      gather.outstanding++;
      this.#fetcher.fetch(peer, held, column, range, (chunks) => {
        gather.outstanding--;
        if (chunks === null) gather.failed = true;
        else if (this.#active.has(gather)) gather.pieces[index] = keep(gather, chunks);
      });
    });
  }

  poll(): void {
    for (const gather of this.#active) {
      const { held } = gather;
      // Positions compare only within one set of roles.
      const failed = gather.failed || held.group.epoch !== gather.groupEpoch ||
        held.backupRole === null || this.#context.nowMs > gather.deadlineMs;
      if (!failed && (gather.outstanding > 0 || isBehind(gather))) continue;
      const pieces = failed ? null : this.#level(gather);
      this.#active.delete(gather);
      this.#pin(held);
      gather.done(pieces);
      for (const buffer of gather.buffers) SPARES.give(buffer);
    }
  }

  #pin(held: HeldGroup): void {
    const own = [...this.#active].filter((gather) => gather.held === held);
    held.replicas.forEach((replica, column) => {
      if (replica !== null) replica.pinnedAt = Math.min(...own.map(({ marks }) => marks[column]));
    });
  }

  #level(gather: Gather): Uint8Array[] | null {
    const { held, range, shards, pieces } = gather;
    const levelled: Uint8Array[] = [];
    for (const [index, shard] of shards.entries()) {
      const piece = pieces[index];
      const bytes = piece === null
        ? readLocal(held, shard.column, range, roomForPiece(gather))?.bytes
        : bringForward(held, range, shard, piece);
      if (bytes === undefined) return null;
      levelled.push(bytes);
    }
    return levelled;
  }
}

function roomForPiece({ range, buffers }: Gather): Uint8Array {
  const buffer = SPARES.take(range.count * CHUNK_BYTES);
  buffers.push(buffer);
  return buffer.subarray(0, range.count * CHUNK_BYTES);
}

/** A copy at the range's full length. */
function keep(gather: Gather, { positions, bytes: sent }: Chunks): Chunks {
  const bytes = roomForPiece(gather);
  bytes.set(sent);
  return { positions, bytes: bytes.fill(0, sent.length) };
}

function columnOf(shard: Shard, index: number): number {
  return shard.column === PARITY ? index : shard.column;
}

function isBehind({ held, shards, pieces }: Gather): boolean {
  return pieces.some((piece, at) =>
    piece?.positions.some((position, index) =>
      position > held.allReplicas[columnOf(shards[at], index)].position
    )
  );
}

function bringForward(held: HeldGroup, range: ChunkRange, shard: Shard, piece: Chunks): Uint8Array {
  const { bytes } = piece;
  piece.positions.forEach((position, index) => {
    const column = columnOf(shard, index);
    const factor = shard.column === PARITY
      ? codeFor(held.keyspace.data).coefficient(shard.row, column)
      : 1;
    held.allReplicas[column].forEachUpdateAfter(position, (update, start, end) => {
      replayOnto(update, start, changesEnd(update, end), range.arena, range.first, bytes, factor);
    });
  });
  return bytes;
}
