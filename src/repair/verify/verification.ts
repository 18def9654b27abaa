/**
 * Checks, online, that copies are equal and that parity is the code of the data. Each group is checked
 * by its first backup. A backup on disk reads back its own spool and checks the checksums.
 */
import type { Mismatch, VerifyResult } from "../../../protocol/admin.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { PARITY, SLICE_CHUNKS } from "../fetch.ts";
import type { JobTools, RepairJob } from "../job.ts";
import { type Fault, findFaults, type Slice } from "./diagnosis.ts";
import { sendMend } from "./mend.ts";

const MISMATCHES_LISTED = 100;
const MEND_ATTEMPTS = 3;
/** How long a repair waits for a damaged spool to be replaced. */
const REPLACEMENT_MS = 60_000;

/** Yields the bytes of each slice that it starts, and 0 while it waits. */
type Procedure<T> = Generator<number, T, void>;

export interface VerificationOptions {
  repair: boolean;
  addressOf(node: number): string;
  done(result: VerifyResult): void;
}

/** Starts something that answers by callback, and waits for the answer. */
function* waitFor<T>(byteCount: number, start: (answer: (value: T) => void) => void): Procedure<T> {
  const answers: T[] = [];
  start((value) => answers.push(value));
  yield byteCount;
  while (answers.length === 0) yield 0;
  return answers[0];
}

export class VerifyJob implements RepairJob {
  readonly #tools: JobTools;
  readonly #options: VerificationOptions;
  readonly #result: VerifyResult = {
    chunks: 0,
    mismatchCount: 0,
    mismatches: [],
    skippedGroups: 0,
  };
  readonly #procedure: Procedure<void>;

  constructor(tools: JobTools, groups: HeldGroup[], options: VerificationOptions) {
    this.#tools = tools;
    this.#options = options;
    this.#procedure = this.#checkAll(groups);
  }

  step(): number {
    const next = this.#procedure.next();
    if (next.done) this.#options.done(this.#result);
    return next.value ?? 0;
  }

  *#checkAll(groups: HeldGroup[]): Procedure<void> {
    for (const held of groups) {
      if (!(yield* held.diskBackup === null ? this.#checkGroup(held) : this.#checkSpool(held))) {
        this.#result.skippedGroups++;
      }
    }
  }

  *#checkGroup(held: HeldGroup): Procedure<boolean> {
    const { primaries, backups, epoch } = held.group;
    if (held.backupRole?.ready !== true || primaries.some(({ decoding }) => decoding)) return false;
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
      const pieces = yield* this.#gather(slice);
      if (pieces === null || held.group.epoch !== epoch) break;
      left = findFaults(slice, pieces);
      found ??= left;
      if (left.length === 0 || !this.#options.repair || attempt === MEND_ATTEMPTS) break;
      for (const fault of left) sendMend(this.#tools.peers, held, range.arena, fault);
    }
    if (found === null) return false;
    this.#result.chunks += range.count * shards.length;
    for (const { shard, chunk } of found) {
      const isPrimary = held.group.primaries[shard.column]?.node === shard.node;
      this.#record({
        keyspace: held.keyspace.name,
        group: held.index,
        address: this.#options.addressOf(shard.node),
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

  *#gather({ held, range, shards }: Slice): Procedure<Uint8Array[] | null> {
    const { gathers } = this.#tools;
    if (!held.backupRole?.ready || !gathers.canReach(shards)) return null;
    const byteCount = range.count * CHUNK_BYTES * shards.length;
    return yield* waitFor<Uint8Array[] | null>(
      byteCount,
      (answer) => gathers.start(held, range, shards, answer),
    );
  }

  /** A spool found damaged is replaced from the primary whether or not a repair was asked for. */
  *#checkSpool(held: HeldGroup): Procedure<boolean> {
    const { context } = this.#tools;
    const spool = held.diskBackup?.current;
    if (!spool) return false;
    const isInUse = () => held.diskBackup?.current === spool;
    for (let run = 0, runs = spool.seal(); run < runs && isInUse(); run++) {
      const bytes = yield* waitFor<Uint8Array | null>(
        SLICE_CHUNKS * CHUNK_BYTES,
        (answer) =>
          spool.read(run, (records) => {
            answer(records);
            context.requestFlush();
          }),
      );
      this.#result.chunks += Math.ceil((bytes?.length ?? 0) / CHUNK_BYTES);
      if (bytes !== null || !isInUse()) continue;
      const deadlineMs = context.nowMs + REPLACEMENT_MS;
      while (this.#options.repair && isInUse() && context.nowMs < deadlineMs) yield 0;
      const { keyspace: { name: keyspace }, index: group } = held;
      const address = this.#options.addressOf(context.id);
      this.#record({
        keyspace,
        group,
        address,
        role: "backup",
        arena: 0,
        chunk: run,
        repaired: !isInUse(),
      });
      break;
    }
    return true;
  }
}
