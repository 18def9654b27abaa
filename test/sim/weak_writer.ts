/**
 * Checks the bounds of the weaker modes. One writer counts up on one key, one write at a time, so the
 * stored number says exactly which of its writes have survived.
 *
 * - Fast writes may be lost only from the end, and never once a barrier has covered them.
 * - An eventual read gives a number that was written.
 * - After a power cut, `async` has everything acknowledged more than {@link ASYNC_LOSS_MS} before.
 */
import assert from "node:assert/strict";
import {
  Flag,
  isError,
  Kind,
  type Request,
  type Result,
  Status,
} from "../../protocol/operation.ts";
import { slotOf } from "../../src/placement/slots.ts";
import type { Calls } from "./calls.ts";
import { bytesOf, type Cluster } from "./cluster.ts";
import { WALL_ORIGIN_MS } from "./process.ts";

const ASYNC_LOSS_MS = 500;
const KEY = "weak";
const ORIGIN = 7;

export class WeakWriter {
  readonly #cluster: Cluster;
  readonly #calls: Calls;
  #written = 0;
  /** The numbers known to be durable, each with the time of that. */
  #durable = [{ number: 0, atMs: -Infinity }];
  #isStopped = false;

  constructor(cluster: Cluster, calls: Calls) {
    this.#cluster = cluster;
    this.#calls = calls;
    this.#write();
  }

  stop(): void {
    this.#isStopped = true;
  }

  /** Every node has lost its memory just now, under `async`. */
  forgiveRecent(): void {
    const { nowMs } = this.#cluster.world;
    this.#durable = this.#durable.filter(({ atMs }) => nowMs - atMs > ASYNC_LOSS_MS);
  }

  check(): void {
    const stored = Number(this.#cluster.get(KEY) ?? 0);
    if (stored === 0 && this.#cluster.keyspace().evict === "lru") return;
    const { number } = this.#durable.at(-1)!;
    assert(
      stored >= number && stored <= this.#written,
      `${number} was durable, and ${stored} is stored`,
    );
  }

  /** It stops for good at an outcome that it does not learn, since that write may land at any time. */
  #write(): void {
    if (this.#isStopped) return;
    const { world } = this.#cluster;
    const number = ++this.#written;
    const stamp = Math.floor((WALL_ORIGIN_MS + world.nowMs) * 1000);
    const next = () => world.after(world.random.scaled(1, 100), () => this.#write());
    this.#submit(Kind.Put, stamp, (request) => {
      request.setValue(bytesOf(String(number))).flags = Flag.Fast;
    }, ({ status, term }) => {
      if (status === Status.Unknown) return;
      if (isError(status) || world.random.chance(0.5)) return next();
      if (world.random.chance(0.4)) return this.#readEventually(next);
      world.after(
        world.random.scaled(0.1, 300),
        () =>
          this.#submit(Kind.Barrier, stamp, (request) => {
            request.slot = slotOf(request.key, 0, KEY.length);
            request.term = term;
          }, (result) => {
            if (result.status === Status.Ok) this.#durable.push({ number, atMs: world.nowMs });
            else if (result.status === Status.Unknown) world.count("fast write lost");
            next();
          }),
      );
    });
  }

  #readEventually(done: () => void): void {
    this.#submit(Kind.Get, 0, (request) => request.flags = Flag.Eventual, (result) => {
      const number = Number(
        new TextDecoder().decode(result.value.subarray(result.valueStart, result.valueEnd)),
      );
      assert(number <= this.#written, `an eventual read gives ${number}, which nobody wrote`);
      if (result.status === Status.Ok) this.#cluster.world.count("eventual read");
      done();
    });
  }

  #submit(
    kind: number,
    stamp: number,
    fill: (request: Request) => void,
    done: (result: Result) => void,
  ): void {
    const cluster = this.#cluster;
    const running = cluster.live.filter((one) =>
      one.state === "running" && !this.#calls.courier.isForeign(one)
    );
    const isKnown = cluster.map?.keyspaces.some(({ name }) => name === this.#calls.keyspace);
    if (running.length === 0 || !isKnown) {
      return cluster.world.after(
        100,
        () => this.#isStopped || this.#submit(kind, stamp, fill, done),
      );
    }
    // As the library does, it mostly asks the primary: only one that is cut off loses fast writes.
    const primary = running.find(({ address }) => address === cluster.primaryOf(KEY));
    const { random } = cluster.world;
    const via =
      (primary !== undefined && random.chance(0.9) ? primary : random.pick(running)).address;
    cluster.start(kind, KEY, (request, op) => {
      if (stamp !== 0) [request.origin, request.stamp] = [ORIGIN, stamp];
      op.owner = { complete: () => done(op.result) };
      fill(request);
    }, { via });
  }
}
