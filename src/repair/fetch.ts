/**
 * Reads chunks from another node. The answer names the positions that the chunks reflect, and travels
 * on the same link as the updates, so from a primary it arrives exactly in line with its stream.
 */
import { FormatError, type Reader } from "../../protocol/bytes.ts";
import { beginFrame, Link } from "../../protocol/link.ts";
import type { Context } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import { PARITY } from "../replication/parity_row.ts";
import { CHUNK_BYTES } from "../storage/mod.ts";

/** The most chunks in one answer, so that updates and heartbeats are never far behind one. */
export const SLICE_CHUNKS = 64;

export interface ChunkRange {
  arena: number;
  first: number;
  count: number;
}

export interface Chunks {
  /** The column's position, or for parity every column's. */
  positions: number[];
  /** Ends early where the rest is zeros. A fetch only lends them, until its callback returns. */
  bytes: Uint8Array;
}

interface PendingFetch {
  peer: Peer;
  byteCount: number;
  /** How many positions the answer must name; 0 for a spool's run, which is not made of chunks. */
  columns: number;
  done(chunks: Chunks | null): void;
}

/** The positions of a shard and how many chunks of the range it has; null if it is incomplete. */
export function inspect(held: HeldGroup, column: number, { arena, first, count }: ChunkRange) {
  const replicas = column === PARITY ? held.replicas : [held.replicas[column]];
  const positions: number[] = [];
  let end = first;
  for (const replica of replicas) {
    const view = replica?.store.arenas[arena];
    if (replica?.state !== "current" || view === undefined) return null;
    if (column === PARITY) {
      if (!view.coded || held.backup.parity === null || held.backupRole?.ready !== true) {
        return null;
      }
    } else {
      const missing = view.nextMissing(first);
      if (!view.held) return null;
      if (missing >= 0 && missing < first + count) return null;
    }
    positions.push(replica.position);
    end = Math.max(end, Math.min(view.chunkCount, first + count));
  }
  return { positions, count: end - first };
}

export function readShard(
  held: HeldGroup,
  column: number,
  range: ChunkRange,
  into: Uint8Array,
  at: number,
) {
  const { arena, first, count } = range;
  if (column === PARITY) held.backup.parity?.read(arena, first, count, into, at);
  else held.replicas[column]?.store.arenas[arena].read(first, count, into, at);
}

export function readLocal(
  held: HeldGroup,
  column: number,
  range: ChunkRange,
  bytes: Uint8Array = new Uint8Array(range.count * CHUNK_BYTES),
): Chunks | null {
  const found = inspect(held, column, range);
  if (found === null) return null;
  readShard(held, column, range, bytes, 0);
  return { positions: found.positions, bytes };
}

export class Fetcher {
  readonly #context: Context;
  readonly #asked = new Map<number, PendingFetch>();
  readonly #bytesInFlight = new Map<Peer, number>();
  #nextId = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Silent peers are left out, so that one of them does not hold up repairs from the others. */
  get bytesInFlight(): number {
    let total = 0;
    for (const [peer, bytes] of this.#bytesInFlight) if (!peer.isSilent) total += bytes;
    return total;
  }

  /** The link must be open. `done` gets null if it breaks, or if the peer lacks the chunks. */
  fetch(
    peer: Peer,
    held: HeldGroup,
    column: number,
    range: ChunkRange,
    done: PendingFetch["done"],
  ): void {
    const byteCount = range.count * CHUNK_BYTES;
    const columns = column === PARITY ? held.keyspace.data : 1;
    const frame = this.#begin(Link.Fetch, held, { peer, byteCount, columns, done });
    const out = peer.out;
    out.u8(column);
    out.u8(range.arena);
    out.u32(range.first);
    out.u8(range.count);
    out.endLength(frame);
  }

  /** The same for a run of a disk backup's spool. */
  fetchRun(
    peer: Peer,
    held: HeldGroup,
    spoolId: number,
    index: number,
    done: PendingFetch["done"],
  ): void {
    const byteCount = SLICE_CHUNKS * CHUNK_BYTES;
    const frame = this.#begin(Link.FetchRun, held, { peer, byteCount, columns: 0, done });
    const out = peer.out;
    out.u32(spoolId);
    out.u32(index);
    out.endLength(frame);
  }

  answered(body: Reader): void {
    const id = body.u32();
    const positions = Array.from({ length: body.u8() }, () => body.f64());
    const bytes = body.bytes.subarray(body.at, body.end);
    const { columns = 0, byteCount = 0 } = this.#asked.get(id) ?? {};
    const fits = positions.length === columns && positions.every(Number.isSafeInteger) &&
      bytes.length <= byteCount && bytes.length % CHUNK_BYTES === 0;
    if (columns > 0 && positions.length > 0 && !fits) {
      throw new FormatError("chunks do not fit their request");
    }
    this.#context.counts.repairBytes += bytes.length;
    this.#settle(id, positions.length === 0 ? null : { positions, bytes });
  }

  linkClosed(peer: Peer): void {
    for (const [id, asked] of [...this.#asked]) if (asked.peer === peer) this.#settle(id, null);
  }

  #begin(opcode: number, held: HeldGroup, asked: PendingFetch): number {
    const { peer, byteCount } = asked;
    const id = this.#nextId = (this.#nextId + 1) >>> 0;
    this.#asked.set(id, asked);
    this.#count(peer, byteCount);
    const out = peer.out;
    const frame = beginFrame(out, opcode);
    out.u32(held.keyspace.id);
    out.u16(held.index);
    out.u32(id);
    return frame;
  }

  #settle(id: number, chunks: Chunks | null): void {
    const asked = this.#asked.get(id);
    if (asked === undefined) return;
    this.#asked.delete(id);
    this.#count(asked.peer, -asked.byteCount);
    asked.done(chunks);
  }

  #count(peer: Peer, byteCount: number): void {
    const total = (this.#bytesInFlight.get(peer) ?? 0) + byteCount;
    if (total === 0) this.#bytesInFlight.delete(peer);
    else this.#bytesInFlight.set(peer, total);
  }
}
