/**
 * Counts what becomes of the operations that this node's own clients ask for, wherever they run. The router
 * gives it the failures. Front ends give it the lookups, since only they know which reads a client sees.
 */
import { Flag, Kind, type Request, type Result, Status } from "../../../protocol/operation.ts";
import {
  type FailureCause,
  type FailureCounts,
  type NodeTraffic,
  trafficBetween,
  type TrafficSpan,
} from "../../../protocol/traffic.ts";
import { hitsOf, missesOf, type Operation } from "../../commands/mod.ts";
import { type Context, REQUEST_TIMEOUT_MS } from "../../link/context.ts";
import type { PublicMap } from "../../placement/public_map.ts";
import { CommandTimes } from "./command_times.ts";

const READING_MS = 1000;
const RECENT_READINGS = 10;
/** A primary gives up on a forwarded operation a second before its origin would. */
const TIMED_OUT_MS = REQUEST_TIMEOUT_MS - 1000;

const CAUSES: Record<number, FailureCause | undefined> = {
  [Status.Unavailable]: "unavailable",
  [Status.Unknown]: "unavailable",
  [Status.OutOfMemory]: "outOfMemory",
  [Status.TooFewBackups]: "tooFewBackups",
  [Status.DiskFailed]: "diskFailed",
  [Status.NeedsUpgrade]: "needsUpgrade",
};

class KeyspaceCounts {
  hits = 0;
  misses = 0;
  failed = 0;
}

export class TrafficMeter {
  readonly commands: CommandTimes = new CommandTimes();
  readonly #context: Context;
  readonly #startedAtMs: number;
  readonly #startedAtWallMs: number;
  readonly #failures: FailureCounts = {};
  /** By id. Those that the map lacks are moved to `#unnamed` at each reading. */
  readonly #keyspaces = new Map<number, KeyspaceCounts>();
  readonly #unnamed = new KeyspaceCounts();
  #names = new Map<number, string>();
  /** Requests come in runs. No keyspace has the id 0. */
  #lastId = 0;
  #last = this.#unnamed;
  #readAtMs: number;
  /** The totals at the latest readings, oldest first. */
  readonly #readings: TrafficSpan[] = [{
    spanMs: 0,
    operations: 0,
    failures: {},
    hits: 0,
    misses: 0,
  }];

  constructor(context: Context) {
    this.#context = context;
    this.#startedAtMs = this.#readAtMs = context.nowMs;
    this.#startedAtWallMs = context.wallMs;
  }

  /** Counts the keys that a request has looked up in order to read them. */
  addLookups(keyspace: number, request: Request, result: Result): void {
    const { kind } = request;
    if (kind === Kind.Get || kind === Kind.GetRange || kind === Kind.GetItem) {
      this.addLookup(keyspace, result.status);
    } else if (request.words !== null) {
      const counts = this.#countsOf(keyspace);
      counts.hits += hitsOf(result);
      counts.misses += missesOf(result);
    } else if (result.steps !== null) this.#addSteps(keyspace, request.steps!, result.steps);
    else if (request.flags & Flag.ReturnOld && result.status <= Status.ConditionFailed) {
      this.addLookup(keyspace, result.hasValue ? Status.Ok : Status.NotFound);
    }
  }

  /** For a read of one key. */
  addLookup(keyspace: number, status: number): void {
    if (status === Status.Ok || status === Status.WrongType) this.#countsOf(keyspace).hits++;
    else if (status === Status.NotFound) this.#countsOf(keyspace).misses++;
  }

  /** For an operation that has ended in an error, which may yet be its client's own. */
  addError({ keyspace, request, result }: Operation, elapsedMs: number): void {
    let cause = CAUSES[result.status];
    // A blocked client whose place in a line is lost just takes it again.
    if (cause === undefined || request.kind === Kind.Wait) return;
    if (cause === "unavailable" && elapsedMs >= TIMED_OUT_MS) cause = "timedOut";
    this.#addFailure(cause);
    this.#countsOf(keyspace).failed++;
  }

  /** For an operation that has run, and whose client gets an error as there is no room for its result. */
  addDroppedReply(keyspace: number): void {
    this.#context.counts.errors++;
    this.#addFailure("bufferFull");
    this.#countsOf(keyspace).failed++;
  }

  /** For a request that never becomes an operation, as the map is missing or behind. It counts as a read. */
  addRefusal(): void {
    const { counts } = this.#context;
    counts.reads++;
    counts.errors++;
    this.#addFailure("unavailable");
  }

  install(map: PublicMap | null): void {
    this.#names = new Map(map?.keyspaces.map(({ id, name }) => [id, name]));
  }

  tick(): void {
    const { nowMs } = this.#context;
    if (nowMs - this.#readAtMs < READING_MS) return;
    this.#readAtMs = nowMs;
    this.commands.read(nowMs);
    this.#forgetUnnamed();
    if (this.#readings.push(this.totals()) > RECENT_READINGS) this.#readings.shift();
  }

  report(): NodeTraffic {
    const totals = this.totals();
    const { spanMs: countedMs, failures, hits, misses } = totals;
    return {
      startedAtMs: this.#startedAtWallMs,
      countedMs,
      failures,
      hits,
      misses,
      recent: trafficBetween(this.#readings[0], totals),
      keyspaces: [...this.#keyspaces].flatMap(([id, counts]) => {
        const name = this.#names.get(id);
        return name === undefined ? [] : { name, ...counts };
      }),
      slowestCommands: this.commands.slowest,
    };
  }

  /** Since the node started. */
  totals(): TrafficSpan {
    const { counts: { reads, writes }, nowMs } = this.#context;
    let { hits, misses } = this.#unnamed;
    for (const counts of this.#keyspaces.values()) {
      hits += counts.hits;
      misses += counts.misses;
    }
    const spanMs = Math.round(nowMs - this.#startedAtMs);
    return { spanMs, operations: reads + writes, failures: { ...this.#failures }, hits, misses };
  }

  #addFailure(cause: FailureCause): void {
    this.#failures[cause] = (this.#failures[cause] ?? 0) + 1;
  }

  #addSteps(keyspace: number, steps: Request[], results: Result[]): void {
    for (let at = 0; at < steps.length; at++) this.addLookups(keyspace, steps[at], results[at]);
  }

  #countsOf(keyspace: number): KeyspaceCounts {
    return keyspace === this.#lastId ? this.#last : this.#turnTo(keyspace);
  }

  #turnTo(keyspace: number): KeyspaceCounts {
    let counts = this.#keyspaces.get(keyspace);
    if (counts === undefined) this.#keyspaces.set(keyspace, counts = new KeyspaceCounts());
    this.#lastId = keyspace;
    return this.#last = counts;
  }

  #forgetUnnamed(): void {
    for (const [id, { hits, misses }] of this.#keyspaces) {
      if (this.#names.has(id)) continue;
      this.#unnamed.hits += hits;
      this.#unnamed.misses += misses;
      this.#keyspaces.delete(id);
      this.#lastId = 0;
      this.#last = this.#unnamed;
    }
  }
}
