/**
 * Checks, online, that copies are equal and that parity is the code of the data. Each group is checked
 * by its first backup. Where two or more backups can vote, the shard that disagrees with the rest is
 * blamed, even a primary; with one backup, the primary is believed.
 */
import type { Mismatch, VerifyResult } from "../../../protocol/admin.ts";
import type { Reader } from "../../../protocol/bytes.ts";
import { beginFrame, Link } from "../../../protocol/link.ts";
import { codeFor, combine, multiplyAdd } from "../../coding/mod.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import type { HeldGroup } from "../held_group.ts";
import { type ChunkRange, PARITY, readLocal, SLICE_CHUNKS } from "./fetch.ts";
import { type Shard, shardNumber } from "./gather.ts";
import type { Job, JobTools } from "./job.ts";

const MISMATCHES_LISTED = 100;
const MEND_ATTEMPTS = 3;

interface Slice {
  held: HeldGroup;
  range: ChunkRange;
  shards: Shard[];
}

interface Fault {
  shard: Shard;
  chunk: number;
  /** Right XOR wrong. */
  patch: Uint8Array;
}

/** Yields the slices to gather, and is given their pieces. */
type Procedure<T> = Generator<Slice, T, Uint8Array[] | null>;

function isEqual(a: Uint8Array, b: Uint8Array): boolean {
  const x = new Int32Array(a.buffer, a.byteOffset, a.length / 4);
  const y = new Int32Array(b.buffer, b.byteOffset, b.length / 4);
  for (let at = 0; at < x.length; at++) if (x[at] !== y[at]) return false;
  return true;
}

/** What each shard should hold, if the shards at `trusted` are right. */
function expect({ held, shards }: Slice, pieces: Uint8Array[], trusted: number[]): Uint8Array[] {
  if (trusted.length === 1) return pieces.map(() => pieces[trusted[0]]);
  const numbers = shards.map((shard) => shardNumber(held, shard));
  return pieces.map((piece, index) => {
    if (trusted.includes(index)) return piece;
    const expected = new Uint8Array(piece.length);
    const row = codeFor(trusted.length).solve(numbers[index], trusted.map((at) => numbers[at]));
    combine(expected, trusted.map((at) => pieces[at]), row);
    return expected;
  });
}

/** The primaries' shards come first. Tries them, then leaves out each in turn for a backup. */
function findFaults(slice: Slice, pieces: Uint8Array[]): Fault[] {
  const { range, shards } = slice;
  const primaries = shards.at(-1)?.column === PARITY ? slice.held.keyspace.data : 1;
  const first = Array.from({ length: primaries }, (_, index) => index);
  const wrong = (actual: Uint8Array[], trusted: number[]) =>
    expect(slice, actual, trusted)
      .map((right, index) => ({ right, index }))
      .filter(({ right, index }) => !isEqual(right, actual[index]));
  if (wrong(pieces, first).length === 0) return [];
  const choices = [first, ...first.map((out) => [...first.filter((at) => at !== out), primaries])];
  const faults: Fault[] = [];
  for (let at = 0; at < range.count; at++) {
    const chunks = pieces.map((piece) => piece.subarray(at * CHUNK_BYTES, (at + 1) * CHUNK_BYTES));
    const fewest = choices.map((trusted) => wrong(chunks, trusted))
      .reduce((best, next) => next.length < best.length ? next : best);
    for (const { right, index } of fewest) {
      const patch = right.slice();
      multiplyAdd(patch, 0, chunks[index], 0, CHUNK_BYTES, 1);
      faults.push({ shard: shards[index], chunk: range.first + at, patch });
    }
  }
  return faults;
}

/** A patch commutes with updates to parity, but fits a column's chunk only if that is unchanged. */
function mend(
  held: HeldGroup,
  column: number,
  range: ChunkRange,
  position: number,
  patch: Uint8Array,
) {
  const { arena, first } = range;
  const bytes = readLocal(held, column, range)?.bytes;
  if (bytes === undefined) return;
  multiplyAdd(bytes, 0, patch, 0, CHUNK_BYTES, 1);
  held.record?.disturb();
  if (column === PARITY) return held.parity?.mend(arena, first, bytes, 0);
  const { store, position: ownPosition } = held.allReplicas[column];
  const view = store.arenas[arena];
  if (ownPosition < position || first >= view.chunkCount || view.changedAt(first) > position) {
    return;
  }
  store.mend(arena, first, bytes, 0);
}

/** `body` is past the keyspace and group. */
export function acceptMend(held: HeldGroup, body: Reader): void {
  if (body.u32() !== held.group.epoch) return;
  const column = body.u8();
  const range = { arena: body.u8(), first: body.u32(), count: 1 };
  const position = body.f64();
  mend(held, column, range, position, body.bytes.subarray(body.skip(CHUNK_BYTES), body.at));
}

export class Verification implements Job {
  readonly #tools: JobTools;
  readonly #repair: boolean;
  readonly #addressOf: (node: number) => string;
  readonly #result: VerifyResult = {
    chunks: 0,
    mismatchCount: 0,
    mismatches: [],
    skippedGroups: 0,
  };
  readonly #procedure: Procedure<void>;
  readonly #done: (result: VerifyResult) => void;
  /** Null while a slice is being gathered, and at the end. */
  #next: Slice | null = null;
  #started = false;

  constructor(
    tools: JobTools,
    groups: HeldGroup[],
    options: { repair: boolean; addressOf(node: number): string; done(result: VerifyResult): void },
  ) {
    this.#tools = tools;
    this.#repair = options.repair;
    this.#addressOf = options.addressOf;
    this.#done = options.done;
    this.#procedure = this.#checkAll(groups);
  }

  step(): number {
    if (!this.#started) this.#resume(null);
    this.#started = true;
    const slice = this.#next;
    if (slice === null) return 0;
    const { held, range, shards } = slice;
    this.#next = null;
    if (held.backup?.ready && this.#tools.gathers.canReach(shards)) {
      this.#tools.gathers.start(held, range, shards, (pieces) => this.#resume(pieces));
    } else this.#resume(null);
    return range.count * CHUNK_BYTES * shards.length;
  }

  #resume(pieces: Uint8Array[] | null): void {
    const next = this.#procedure.next(pieces);
    if (next.done) this.#done(this.#result);
    else this.#next = next.value;
  }

  *#checkAll(groups: HeldGroup[]): Procedure<void> {
    for (const held of groups) if (!(yield* this.#checkGroup(held))) this.#result.skippedGroups++;
  }

  *#checkGroup(held: HeldGroup): Procedure<boolean> {
    const { primaries, backups, epoch } = held.group;
    if (held.backup?.ready !== true || primaries.some(({ decoding }) => decoding)) return false;
    const ready = backups.filter((backup) => backup.ready);
    const columns = primaries.map(({ node }, column) => ({ node, column, row: 0 }));
    const sets = held.allReplicas[0].store.arenas.flatMap(({ coded }, arena) => {
      if (coded) {
        const parities = ready.map(({ node, row }) => ({ node, column: PARITY, row }));
        return [{ arena, shards: [...columns, ...parities], chunkCount: held.longest(arena) }];
      }
      return columns.map((primary) => ({
        arena,
        shards: [
          primary,
          ...ready.filter(({ node }) => node !== primary.node).map(({ node }) => ({
            ...primary,
            node,
          })),
        ],
        chunkCount: held.allReplicas[primary.column].store.arenas[arena].chunkCount,
      }));
    });
    for (const { arena, shards, chunkCount } of sets) {
      for (let first = 0; first < chunkCount && shards.length > 1; first += SLICE_CHUNKS) {
        const range = { arena, first, count: Math.min(SLICE_CHUNKS, chunkCount - first) };
        if (!(yield* this.#checkSlice({ held, range, shards }, epoch))) return false;
      }
    }
    return true;
  }

  *#checkSlice(slice: Slice, epoch: number): Procedure<boolean> {
    const { held, range, shards } = slice;
    let found: Fault[] | null = null;
    let left: Fault[] = [];
    for (let attempt = 0; attempt <= MEND_ATTEMPTS; attempt++) {
      const pieces = yield slice;
      if (pieces === null || held.group.epoch !== epoch) break;
      left = findFaults(slice, pieces);
      found ??= left;
      if (left.length === 0 || !this.#repair || attempt === MEND_ATTEMPTS) break;
      for (const fault of left) this.#sendMend(held, range.arena, fault);
    }
    if (found === null) return false;
    this.#result.chunks += range.count * shards.length;
    for (const { shard, chunk } of found) {
      const isPrimary = held.group.primaries[shard.column]?.node === shard.node;
      this.#record({
        keyspace: held.keyspace.name,
        group: held.index,
        address: this.#addressOf(shard.node),
        role: isPrimary ? "primary" : "backup",
        arena: range.arena,
        chunk,
        repaired: !left.some((fault) => fault.chunk === chunk),
      });
    }
    return true;
  }

  #record(mismatch: Mismatch): void {
    this.#result.mismatchCount++;
    if (this.#result.mismatches.length < MISMATCHES_LISTED) this.#result.mismatches.push(mismatch);
  }

  #sendMend(
    held: HeldGroup,
    arena: number,
    { shard: { node, column }, chunk, patch }: Fault,
  ): void {
    const position = column === PARITY ? 0 : held.allReplicas[column].position;
    const peer = this.#tools.peers.get(node);
    if (peer === undefined) {
      return mend(held, column, { arena, first: chunk, count: 1 }, position, patch);
    }
    const out = peer.out;
    const frame = beginFrame(out, Link.Mend);
    out.u32(held.keyspace.id);
    out.u16(held.index);
    out.u32(held.group.epoch);
    out.u8(column);
    out.u8(arena);
    out.u32(chunk);
    out.f64(position);
    out.raw(patch);
    out.endLength(frame);
  }
}
