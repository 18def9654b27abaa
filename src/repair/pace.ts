/**
 * How fast a node does background work. With no requests, it goes flat out. With requests, it speeds
 * up while they keep their usual rate and latency, and halves its rate when they do not, down to a
 * floor at which a repair still ends.
 *
 * That rate holds for what the node fetches, and again for what others fetch from it. It never holds
 * an answer back, since a request may be waiting for those chunks. It asks the other node to pause
 * its background work instead.
 */
import type { Context } from "../link/context.ts";
import type { Recovery } from "../replication/backup.ts";
import { RequestWatch } from "./request_watch.ts";

const MiB = 1024 * 1024;
export const FLOOR_BYTES_PER_SECOND = 4 * MiB;
/** Faster than a node can go. */
const CEILING_BYTES_PER_SECOND = 16 * 1024 * MiB;
const JUDGE_MS = 100;
/** What the rate is multiplied by at each judgement. */
const BACK_OFF = 0.5;
const GROWTH = 1.2;
/** How much unused rate is saved up. */
const BURST_MS = 40;
/** Other nodes cannot keep this one from starting work for longer. */
const PAUSE_MS_MAX = 500;
/** A busy node has many turns, and does not ask jobs that have nothing to do in each. */
const REST_MS = 2;

/** Of the memory limit, for chunks on their way in. */
const BUFFER_SHARE = 0.01;
const BUFFER_BYTES_MIN = MiB / 2;
const BUFFER_BYTES_MAX = 8 * MiB;
/** More in flight would only put updates and heartbeats further behind. */
const IN_FLIGHT_BYTES_MAX = 2 * MiB;

/** A token bucket, which the last slice may overdraw. */
class TokenBucket {
  bytes = 0;
  /** Since the last judgement. */
  spentBytes = 0;

  refill(bytesPerSecond: number, elapsedMs: number): void {
    const perMs = bytesPerSecond / 1000;
    this.bytes = Math.min(this.bytes + perMs * elapsedMs, perMs * BURST_MS);
  }

  spend(byteCount: number): void {
    this.bytes -= byteCount;
    this.spentBytes += byteCount;
  }
}

export class Pace {
  /** The most that may have been asked for and not yet put in its place. */
  readonly bufferBytes: number;
  readonly #context: Context;
  readonly #watch: RequestWatch;
  readonly #fetching = new TokenBucket();
  readonly #serving = new TokenBucket();
  #bytesPerSecond = CEILING_BYTES_PER_SECOND;
  #isIdle = true;
  #tickedAtMs: number;
  #judgedAtMs: number;
  #steppedAtMs = -Infinity;
  #notBeforeMs = -Infinity;
  #givesWayUntilMs = -Infinity;

  constructor(context: Context) {
    const share = BUFFER_SHARE * context.options.identity.maxMemoryBytes;
    this.bufferBytes = Math.max(BUFFER_BYTES_MIN, Math.min(share, BUFFER_BYTES_MAX));
    this.#context = context;
    this.#watch = new RequestWatch(context);
    this.#tickedAtMs = this.#judgedAtMs = context.nowMs;
  }

  /** Whether {@link Pace.run} could start anything. */
  get isDue(): boolean {
    return this.#fetching.bytes > 0 && this.#context.nowMs >= this.#notBeforeMs;
  }

  tick(): void {
    const { nowMs, options } = this.#context;
    if (nowMs - this.#judgedAtMs >= JUDGE_MS) this.#judge();
    const elapsedMs = nowMs - this.#tickedAtMs;
    const rate = nowMs < this.#givesWayUntilMs ? FLOOR_BYTES_PER_SECOND : this.#bytesPerSecond;
    this.#fetching.refill(Math.min(rate, options.repairBytesPerSecond), elapsedMs);
    this.#serving.refill(this.#bytesPerSecond, elapsedMs);
    this.#tickedAtMs = nowMs;
  }

  /** Steps the jobs, the first ones first, for as long as the rate and the buffers allow. */
  run(jobs: Iterable<Pick<Recovery, "step"> | null>, bytesInFlight: number): void {
    const context = this.#context;
    let roomBytes = Math.min(this.bufferBytes, IN_FLIGHT_BYTES_MAX) - bytesInFlight;
    for (const job of jobs) {
      while (job !== null && roomBytes > 0 && this.isDue) {
        const bytes = job.step();
        if (bytes === 0) break;
        roomBytes -= bytes;
        this.#fetching.spend(bytes);
        this.#steppedAtMs = context.nowMs;
        // A step with only local sources brings no answer to wake us.
        context.requestFlush();
      }
    }
    if (!this.#isIdle && this.#steppedAtMs < context.nowMs) this.#wait(context.nowMs + REST_MS);
  }

  /** Counts an answer to a fetch, and says for how many milliseconds the asker should pause. */
  served(byteCount: number): number {
    const serving = this.#serving;
    const perMs = this.#bytesPerSecond / 1000;
    serving.spend(byteCount);
    serving.bytes = Math.max(serving.bytes, -perMs * PAUSE_MS_MAX);
    return this.#isIdle ? 0 : Math.max(0, Math.round(-serving.bytes / perMs));
  }

  /** A node that this one fetches from has asked for it. */
  pause(ms: number): void {
    this.#wait(Math.min(this.#context.nowMs + ms, this.#steppedAtMs + PAUSE_MS_MAX));
  }

  /** Keeps to the floor for a moment: this node is helping to load a partition that cannot serve. */
  giveWay(): void {
    this.#givesWayUntilMs = this.#context.nowMs + JUDGE_MS;
  }

  #wait(untilMs: number): void {
    this.#notBeforeMs = Math.max(this.#notBeforeMs, untilMs);
  }

  #judge(): void {
    const { nowMs } = this.#context;
    const seconds = (nowMs - this.#judgedAtMs) / 1000;
    const used = Math.max(this.#fetching.spentBytes, this.#serving.spentBytes) / seconds;
    this.#fetching.spentBytes = this.#serving.spentBytes = 0;
    this.#judgedAtMs = nowMs;
    let rate = this.#bytesPerSecond;
    const effort = used === 0 ? "none" : rate === FLOOR_BYTES_PER_SECOND ? "least" : "more";
    const verdict = this.#watch.judge(seconds, effort);
    if (verdict === "idle") rate = CEILING_BYTES_PER_SECOND;
    else if (verdict === "slowed") rate = Math.min(rate, used) * BACK_OFF;
    // A rate that was not used has not been shown to be harmless.
    else rate = Math.min(rate * GROWTH, 2 * used);
    this.#isIdle = verdict === "idle";
    this.#bytesPerSecond = Math.max(
      FLOOR_BYTES_PER_SECOND,
      Math.min(rate, CEILING_BYTES_PER_SECOND),
    );
  }
}
