/** Answers other nodes' fetches. One that asks for chunks which are not decoded yet waits for them. */
import { FormatError, type Reader } from "../../protocol/bytes.ts";
import { speaksFirstLink } from "../../protocol/first_release.ts";
import { beginFrame, Link } from "../../protocol/link.ts";
import type { Context } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import { CHUNK_BYTES, type ChunkWanter } from "../storage/mod.ts";
import { type ChunkRange, inspect, readShard, SLICE_CHUNKS } from "./fetch.ts";
import type { Pace } from "./pace.ts";

/** After this long, or beyond this many, a fetch is told to try again. */
const WAIT_MS_MAX = 2000;
const WAITING_MAX = 256;

type DecoderOf = (held: HeldGroup, column: number) => ChunkWanter | null;

interface AskedChunks {
  peer: Peer;
  held: HeldGroup | undefined;
  id: number;
  column: number;
  range: ChunkRange;
  deadlineMs: number;
}

export class FetchAnswers {
  readonly #context: Context;
  readonly #pace: Pace;
  readonly #decoderOf: DecoderOf;
  #waiting: AskedChunks[] = [];

  constructor(context: Context, pace: Pace, decoderOf: DecoderOf) {
    this.#context = context;
    this.#pace = pace;
    this.#decoderOf = decoderOf;
  }

  /** `body` is past the keyspace and group. */
  accept(held: HeldGroup | undefined, peer: Peer, body: Reader): void {
    const id = body.u32();
    const column = body.u8();
    const range = { arena: body.u8(), first: body.u32(), count: body.u8() };
    if (range.count > SLICE_CHUNKS) throw new FormatError("a Fetch asks for too many chunks");
    const asked = { peer, held, id, column, range, deadlineMs: this.#context.nowMs + WAIT_MS_MAX };
    if (this.#waiting.length < WAITING_MAX && this.#mustWait(asked)) this.#waiting.push(asked);
    else this.#answer(asked);
  }

  /** Call it as soon as chunks have been decoded, before any are forgotten. */
  retry(): void {
    if (this.#waiting.length === 0) return;
    for (const asked of this.#waiting.splice(0)) {
      if (this.#mustWait(asked)) this.#waiting.push(asked);
      else this.#answer(asked);
    }
  }

  linkClosed(peer: Peer): void {
    this.#waiting = this.#waiting.filter((asked) => asked.peer !== peer);
  }

  /** Has the missing chunks decoded, if there are any and that can be done. */
  #mustWait({ held, column, range: { arena, first, count }, deadlineMs }: AskedChunks): boolean {
    const view = held?.replicas[column]?.store.arenas[arena];
    if (held === undefined || view === undefined || !held.leads(column)) return false;
    const want = this.#context.nowMs < deadlineMs ? this.#decoderOf(held, column) : null;
    return want !== null && view.lacks(first * CHUNK_BYTES, count * CHUNK_BYTES, want);
  }

  #answer({ peer, held, id, column, range }: AskedChunks): void {
    const found = held === undefined ? null : inspect(held, column, range);
    const byteCount = (found?.count ?? 0) * CHUNK_BYTES;
    const out = peer.out;
    // It goes first, or the answer would already have set off the next fetch.
    const pauseMs = this.#pace.served(byteCount);
    if (pauseMs > 0 && !speaksFirstLink(peer)) {
      const pause = beginFrame(out, Link.Pause);
      out.u16(pauseMs);
      out.endLength(pause);
    }
    const frame = beginFrame(out, Link.Chunks);
    out.u32(id);
    out.u8(found?.positions.length ?? 0);
    if (held !== undefined && found !== null) {
      for (const position of found.positions) out.f64(position);
      const at = out.reserve(byteCount);
      readShard(held, column, { ...range, count: found.count }, out.bytes, at);
    }
    out.endLength(frame);
    peer.sendIfLong();
  }
}
