/**
 * Brings one partition into memory from a disk backup, indexing each run as it arrives. The result is
 * a replica at that backup's position, which an ordinary promotion then levels with the others.
 */
import { cloneBytes, FormatError, Reader } from "../../../protocol/bytes.ts";
import { TICK_MS } from "../../base/environment.ts";
import { invariant } from "../../base/invariant.ts";
import type { JobTools } from "../../repair/job.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import type { Replica } from "../../replication/replica.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { SpoolRecord } from "./spool.ts";

/**
 * In place of a run's index: asks for `spool:4 run-count:4 arena-bytes:8 spool-bytes:8 page-bytes:8`.
 * The first release leaves the last out.
 */
export const DESCRIPTION = 0xffffffff;
/**
 * A source's pace is judged over this long. It is counted in ticks, so that a time for which this node
 * was itself too busy to read is not held against the source.
 */
const JUDGE_MS = 200;
const RETRY_MS = 100;
/** What the index adds to pages of small records, and bookkeeping to every chunk. */
const INDEX_SHARE = 0.14;
const BOOKKEEPING_SHARE = 0.01;
/** A load that ran out of room may not have been at its largest yet. */
const PEAK_FACTOR = 1.1;

/** The group that a partition is loaded into. */
export interface LoadTarget {
  readonly held: HeldGroup;
  /** The replica to fill. Another one, or none, means that the load is not wanted any more. */
  readonly incoming: Replica | null;
  /** Lends a run of this node's own spool. Gives null if it has no such spool, or cannot read it. */
  readRun(spoolId: number, index: number, done: (bytes: Uint8Array | null) => void): void;
  /** Puts the incoming replica in its column's place. */
  finishLoading(): void;
}

/** One try at one source. Answers to an abandoned one are dropped. */
interface LoadAttempt {
  node: number;
  spool: { id: number; runs: number; byteCount: number } | null;
  asked: number;
  applied: number;
  appliedBytes: number;
  /** Runs that came before their turn. */
  early: Map<number, Uint8Array>;
  sample: { elapsedMs: number; bytes: number };
}

export class SpoolLoad {
  readonly replica: Replica;
  /** What the partition needs in memory, once a source has said. */
  neededBytes = 0;
  readonly #tools: JobTools;
  readonly #target: LoadTarget;
  readonly #sources: number[];
  /** Bytes a second that each source gave. Those not tried yet are presumed faster. */
  readonly #rates = new Map<number, number>();
  #attempt: LoadAttempt | null = null;
  #peakBytes = 0;
  #notBeforeMs = -Infinity;

  /** `sources` are the backups, nearest first. */
  constructor(tools: JobTools, target: LoadTarget, replica: Replica, sources: number[]) {
    this.#tools = tools;
    this.#target = target;
    this.replica = replica;
    this.#sources = sources;
  }

  get isDone(): boolean {
    return this.replica.state === "current";
  }

  get isRunning(): boolean {
    return this.#attempt !== null;
  }

  /** Drops what this attempt has loaded. Another may follow. */
  cancel(): void {
    this.#attempt = null;
    if (!this.isDone) this.replica.store.clear();
  }

  /**
   * A source tells the partition's present size, but its updates may pass through a larger one. If they
   * have, this cancels the attempt, raises `neededBytes`, and says so.
   */
  cancelIfOutgrown(): boolean {
    const { chargedBytes } = this.replica.store.account;
    if (chargedBytes <= this.neededBytes) return false;
    this.neededBytes = this.#peakBytes = PEAK_FACTOR * chargedBytes;
    this.cancel();
    return true;
  }

  /** Ends the load for good. */
  release(): void {
    this.#attempt = null;
    if (!this.isDone) this.replica.store.release();
  }

  /** Starts on the best source, if any can be reached. It waits after the description. */
  start(): void {
    const { context } = this.#tools;
    const node = this.#best();
    if (node === undefined || context.nowMs < this.#notBeforeMs) return;
    const attempt: LoadAttempt = {
      node,
      spool: null,
      asked: 0,
      applied: 0,
      appliedBytes: 0,
      early: new Map(),
      sample: { elapsedMs: 0, bytes: 0 },
    };
    this.#attempt = attempt;
    this.#ask(attempt, DESCRIPTION, (bytes) => {
      const body = new Reader(bytes);
      const [id, runs] = [body.u32(), body.u32()];
      const arenaBytes = body.f64();
      attempt.spool = { id, runs, byteCount: body.f64() };
      const pageBytes = body.done ? arenaBytes : body.f64();
      const presentBytes = arenaBytes * (1 + BOOKKEEPING_SHARE) + pageBytes * INDEX_SHARE;
      this.neededBytes = Math.max(presentBytes, this.#peakBytes);
    });
  }

  /** Keeps `window` runs asked for and not yet applied, and finishes after the last. */
  step(window: number): void {
    const attempt = this.#attempt;
    if (!attempt?.spool) return;
    if (attempt.applied === attempt.spool.runs) {
      invariant(this.replica.store.missingCount === 0, "a complete spool has every chunk");
      this.#attempt = null;
      return this.#target.finishLoading();
    }
    const end = Math.min(attempt.spool.runs, attempt.applied + window);
    while (attempt.asked < end && this.#attempt === attempt) {
      const index = attempt.asked++;
      this.#ask(attempt, index, (bytes) => this.#arrived(attempt, index, bytes));
    }
  }

  /**
   * Call it every tick. Leaves a source slower than `floorBytesPerSecond`, if starting over elsewhere
   * should be sooner.
   */
  judge(floorBytesPerSecond: number): void {
    const { context, peers } = this.#tools;
    const attempt = this.#attempt;
    if (attempt === null || (attempt.sample.elapsedMs += TICK_MS) < JUDGE_MS) return;
    const rate = (attempt.appliedBytes - attempt.sample.bytes) * 1000 / JUDGE_MS;
    attempt.sample = { elapsedMs: 0, bytes: attempt.appliedBytes };
    this.#rates.set(attempt.node, rate);
    const other = this.#best();
    if (rate >= floorBytesPerSecond || other === undefined || other === attempt.node) return;
    const total = attempt.spool?.byteCount ?? 1;
    const otherRate = this.#rates.get(other) ?? 4 * floorBytesPerSecond;
    if (total / otherRate >= (total - attempt.appliedBytes) / rate / 2) return;
    const source = peers.get(attempt.node)?.address ?? "this node's disk";
    context.env.log("info", `${source} is slow; loading a partition from another copy`);
    this.cancel();
  }

  #best(): number | undefined {
    const { context, peers } = this.#tools;
    const rateOf = (node: number) => this.#rates.get(node) ?? Infinity;
    return this.#sources.filter((node) => node === context.id || peers.get(node)?.isReachable)
      .reduce<number | undefined>(
        (best, node) => best === undefined || rateOf(node) > rateOf(best) ? node : best,
        undefined,
      );
  }

  #ask(attempt: LoadAttempt, index: number, received: (bytes: Uint8Array) => void): void {
    const { context, peers, fetcher } = this.#tools;
    const done = (bytes: Uint8Array | null) => {
      if (this.#attempt !== attempt) return;
      context.requestFlush();
      try {
        if (bytes !== null) return received(bytes);
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
        context.env.log("warn", `a disk backup cannot be loaded: ${error.message}`);
      }
      this.#rates.set(attempt.node, 0);
      if (this.#rates.size === this.#sources.length) this.#notBeforeMs = context.nowMs + RETRY_MS;
      // Once every source has failed, each gets another chance.
      if (this.#sources.every((node) => this.#rates.get(node) === 0)) this.#rates.clear();
      this.cancel();
    };
    const target = this.#target;
    const spoolId = attempt.spool?.id ?? 0;
    const peer = peers.get(attempt.node);
    if (peer === undefined) target.readRun(spoolId, index, done);
    else if (!peer.isOpen) done(null);
    else {fetcher.fetchRun(peer, target.held, spoolId, index, (chunks) =>
        done(chunks?.bytes ?? null));}
  }

  #arrived(attempt: LoadAttempt, index: number, bytes: Uint8Array): void {
    this.#tools.pace.giveWay();
    if (index > attempt.applied) {
      return void attempt.early.set(index, cloneBytes(bytes, 0, bytes.length));
    }
    for (let run: Uint8Array | undefined = bytes; run; run = attempt.early.get(attempt.applied)) {
      attempt.early.delete(attempt.applied++);
      attempt.appliedBytes += run.length;
      this.#apply(new Reader(run));
    }
  }

  #apply(run: Reader): void {
    const { replica } = this;
    const { store } = replica;
    const body = new Reader();
    while (!run.done) {
      const kind = run.u8();
      body.reset(run.bytes, run.skip(run.u32()), run.at);
      if (kind === SpoolRecord.Update) {
        const commitLag = body.u32();
        replica.apply(body.bytes, body.at, body.end);
        replica.commitThrough(replica.position - commitLag);
      } else if (kind === SpoolRecord.Chunk) {
        store.load(body.u8(), body.u32(), body.bytes, body.skip(CHUNK_BYTES));
      } else {
        const position = body.f64();
        replica.restoreOutcomes(body);
        replica.startAt(position, position);
        replica.state = "blank";
        store.arenas.forEach((_, arena) => store.resize(arena, body.done ? 0 : body.u32()));
      }
    }
  }
}
