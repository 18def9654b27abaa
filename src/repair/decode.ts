/**
 * Decodes the coded arenas of promoted primaries, requested chunks first. The coordinator promotes
 * all of a group's undecoded columns on one node, which keeps its parity meanwhile. So each chunk is
 * solved for all of them at once, and none of them can write a chunk that another still needs.
 * Until the group has its turn (`turns.ts`), only requested chunks are decoded.
 */
import { codeFor, combine } from "../coding/mod.ts";
import type { Recovery } from "../replication/backup.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import { PARITY } from "../replication/parity_row.ts";
import type { Replica } from "../replication/replica.ts";
import { CHUNK_BYTES, type ChunkWanter } from "../storage/mod.ts";
import type { ChunkRange } from "./fetch.ts";
import { type Shard, shardNumber } from "./gather.ts";
import { type JobTools, missingRun, RETRY_MS } from "./job.ts";
import { DecodeTurn } from "./turn.ts";

/** Requested slices in flight. A large value asks for its next ones as these arrive. */
const URGENT_MAX = 16;

function decodedBytes({ count }: ChunkRange, replicas: Replica[]): number {
  return count * CHUNK_BYTES * replicas.length;
}

function missingBytes({ arena, first, count }: ChunkRange, replicas: Replica[]): number {
  let bytes = 0;
  for (const { store } of replicas) {
    for (let chunk = first; chunk < first + count; chunk++) {
      if (store.arenas[arena].isMissing(chunk)) bytes += CHUNK_BYTES;
    }
  }
  return bytes;
}

export class DecodeJob implements Recovery {
  readonly #tools: JobTools;
  readonly #held: HeldGroup;
  readonly #replicas: Replica[];
  readonly #isLevelled: () => boolean;
  readonly #turn: DecodeTurn;
  /** By column. */
  readonly #wanters = new Map<number, ChunkWanter>();
  /** Chunks being gathered, by arena. */
  readonly #inFlight: Set<number>[];
  readonly #cursors: number[];
  #gathers = 0;
  #notBeforeMs = -Infinity;

  /** `isLevelled` says whether this node's primaries of the group have all their updates. */
  constructor(tools: JobTools, held: HeldGroup, isLevelled: () => boolean) {
    this.#tools = tools;
    this.#held = held;
    this.#isLevelled = isLevelled;
    this.#replicas = held.allReplicas.filter((_, column) => held.group.primaries[column].decoding);
    this.#inFlight = this.#replicas[0].store.arenas.map(() => new Set());
    this.#cursors = this.#inFlight.map(() => 0);
    const canRun = () => isLevelled() && this.#sources().length === held.keyspace.data;
    this.#turn = new DecodeTurn(held, this.#replicas.map(({ store }) => store), canRun);
    tools.turns.add(this.#turn);
    for (const replica of this.#replicas) {
      this.#wanters.set(
        replica.column,
        (arena, first, count) => this.#want(replica, { arena, first, count }),
      );
    }
  }

  /** The columns with nothing left to decode. */
  get finished(): number[] {
    if (!this.#isLevelled()) return [];
    return this.#replicas.filter(({ store }) => store.isWhole).map(({ column }) => column);
  }

  wanterOf(column: number): ChunkWanter | null {
    return this.#wanters.get(column) ?? null;
  }

  step(): number {
    if (!this.#turn.isGranted) return 0;
    if (this.#gathers === 0) this.#cursors.fill(0);
    for (const [arena, inFlight] of this.#inFlight.entries()) {
      const views = this.#replicas.map(({ store }) => store.arenas[arena]);
      for (;;) {
        const nexts = views.map((view) => view.nextMissing(this.#cursors[arena]));
        const first = Math.min(...nexts.filter((chunk) => chunk >= 0));
        if (first === Infinity) break;
        if (inFlight.has(first)) {
          this.#cursors[arena] = first + 1;
          continue;
        }
        const count = missingRun(views[nexts.indexOf(first)], first);
        const range = { arena, first, count };
        if (!this.#tools.turns.mayDecode(decodedBytes(range, this.#replicas))) return 0;
        const bytes = this.#start(range, this.#replicas);
        if (bytes > 0) this.#cursors[arena] = first + count;
        return bytes;
      }
    }
    return 0;
  }

  /** A group that waits for its turn has no room to spare for the columns that did not ask. */
  #want(replica: Replica, wanted: ChunkRange): void {
    const { turns } = this.#tools;
    if (!turns.mayHold(this.#turn, wanted)) return;
    const { arena, first, count } = wanted;
    const view = replica.store.arenas[arena];
    const replicas = this.#turn.isGranted ? this.#replicas : [replica];
    for (let chunk = first; chunk < first + count && this.#gathers < URGENT_MAX; chunk++) {
      if (!view.isMissing(chunk) || this.#inFlight[arena].has(chunk)) continue;
      const range = {
        arena,
        first: chunk,
        count: Math.min(missingRun(view, chunk), first + count - chunk),
      };
      if (!turns.mayDemand(decodedBytes(range, replicas))) return;
      if (this.#start(range, replicas) === 0) return;
    }
  }

  #start(range: ChunkRange, replicas: Replica[]): number {
    const { context, gathers, turns } = this.#tools;
    if (context.nowMs < this.#notBeforeMs || !this.#isLevelled()) return 0;
    const shards = this.#sources();
    if (shards.length < this.#held.keyspace.data || !gathers.canReach(shards)) return 0;
    const inFlight = this.#inFlight[range.arena];
    for (let index = 0; index < range.count; index++) inFlight.add(range.first + index);
    this.#gathers++;
    turns.gatheringBytes += decodedBytes(range, replicas);
    gathers.start(this.#held, range, shards, (pieces) => {
      this.#gathers--;
      turns.gatheringBytes -= decodedBytes(range, replicas);
      for (let index = 0; index < range.count; index++) inFlight.delete(range.first + index);
      // While a source was silent, the group may have lost its turn and others may have had its room.
      if (pieces !== null && turns.mayKeep(missingBytes(range, replicas))) {
        this.#solve(range, replicas, shards, pieces);
      } else this.#notBeforeMs = context.nowMs + RETRY_MS;
    });
    return range.count * CHUNK_BYTES * (shards.length - 1);
  }

  /** The columns that are whole, then as many parities as it takes, this node's first. */
  #sources(): Shard[] {
    const { context, gathers } = this.#tools;
    const { group, keyspace } = this.#held;
    const columns = group.primaries
      .map(({ node }, column) => ({ node, column, row: 0 }))
      .filter(({ column }) => !group.primaries[column].decoding);
    const parities = group.backups
      .filter(({ ready }) => ready)
      .map(({ node, row }) => ({ node, column: PARITY, row }))
      .sort((a, b) => Number(b.node === context.id) - Number(a.node === context.id));
    return [...columns, ...parities].filter((shard) => gathers.canReach([shard]))
      .slice(0, keyspace.data);
  }

  #solve(
    { arena, first, count }: ChunkRange,
    replicas: Replica[],
    shards: Shard[],
    pieces: Uint8Array[],
  ): void {
    const code = codeFor(this.#held.keyspace.data);
    const numbers = shards.map((shard) => shardNumber(this.#held, shard));
    const lacking = replicas.filter(({ store }) => {
      const next = store.arenas[arena].nextMissing(first);
      return next >= 0 && next < first + count;
    });
    const solved = pieces.slice(0, lacking.length);
    combine(solved, pieces, lacking.map(({ column }) => code.solve(column, numbers)));
    for (const [index, { store }] of lacking.entries()) {
      store.setProvisional(!this.#turn.isGranted);
      // The store passes over the chunks that it has.
      for (let at = 0; at < count; at++) {
        store.load(arena, first + at, solved[index], at * CHUNK_BYTES);
      }
    }
    this.#tools.turns.decoded(this.#turn, { arena, first, count });
  }
}
