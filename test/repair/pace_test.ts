/** The pace of repair, on a model of a node whose requests suffer in proportion to that repair. */
import assert from "node:assert/strict";
import { TICK_MS } from "../../src/base/environment.ts";
import { Latency } from "../../src/base/latency.ts";
import { FLOOR_BYTES_PER_SECOND as FLOOR, Pace } from "../../src/repair/pace.ts";

const MiB = 2 ** 20;
const SLICE_BYTES = MiB / 4;
/** What the node can move when it does nothing else. */
const CAPACITY = 1000 * MiB;

/** Each takes the share of the node that repair has, and gives requests a second and their latency. */
const IDLE = () => [0, 0];
const WAITING_CLIENTS = (share) => [50_000 * (1 - share), 0.01];
const STEADY_CLIENTS = (share) => [5000, 1 / (1 - Math.min(share, 0.99))];
const UNHARMED = () => [5000, 0.1];

class Model {
  hasWork = false;
  /** Another node fetches from this one, and pauses when it is told to. */
  isSource = false;
  #askerWaitsUntilMs = 0;
  #share = 0;

  constructor({ repairBytesPerSecond = 2 ** 30, maxMemoryBytes = 2 ** 30 } = {}) {
    this.context = {
      nowMs: 0,
      counts: { operations: 0 },
      latency: new Latency(),
      options: { repairBytesPerSecond, identity: { maxMemoryBytes } },
      requestFlush() {},
    };
    this.pace = new Pace(this.context);
  }

  /** Returns the means over that time. */
  run(seconds, load, eachTick = () => {}) {
    const { context, pace } = this;
    let [bytes, requests, latencyMs] = [0, 0, 0];
    const tickBytes = CAPACITY * TICK_MS / 1000;
    for (let tick = 0; tick < seconds * 1000 / TICK_MS; tick++) {
      const [perSecond, ms] = load(this.#share);
      const count = Math.round(perSecond * TICK_MS / 1000);
      for (let left = count; left > 0; left--) {
        if (context.latency.isSampled()) context.latency.add(ms);
      }
      context.counts.operations += count;
      context.nowMs += TICK_MS;
      context.latency.tick();
      pace.tick();
      eachTick();
      let moved = 0;
      const step = () => moved < tickBytes ? (moved += SLICE_BYTES, SLICE_BYTES) : 0;
      for (let turn = 0; this.hasWork && turn < 20; turn++) pace.run([{ step }], 0);
      while (this.isSource && context.nowMs >= this.#askerWaitsUntilMs && step() > 0) {
        this.#askerWaitsUntilMs = context.nowMs + pace.served(SLICE_BYTES);
      }
      this.#share = Math.min(1, moved / tickBytes);
      bytes += moved;
      requests += count;
      latencyMs += count * ms;
    }
    return { rate: bytes / seconds, perSecond: requests / seconds, ms: latencyMs / requests };
  }
}

function assertBetween(value, least, most) {
  assert(value >= least && value <= most, `${value} is not between ${least} and ${most}`);
}

for (const role of ["hasWork", "isSource"]) {
  const name = role === "hasWork" ? "a node that fetches" : "a source";
  const start = (load) => {
    const model = new Model();
    model.run(5, load);
    model[role] = true;
    return model;
  };

  Deno.test(`${name} goes flat out when it is idle, and soon after its load has ended`, () => {
    assertBetween(start(IDLE).run(0.2, IDLE).rate, 0.95 * CAPACITY, Infinity);
    const model = start(WAITING_CLIENTS);
    model.run(2, WAITING_CLIENTS);
    model.run(1, IDLE);
    assertBetween(model.run(1, IDLE).rate, 0.95 * CAPACITY, Infinity);
  });

  Deno.test(`${name} leaves clients that wait for it most of their rate`, () => {
    const { rate, perSecond } = start(WAITING_CLIENTS).run(60, WAITING_CLIENTS);
    assertBetween(perSecond, 0.8 * 50_000, 50_000);
    assertBetween(rate, 4 * FLOOR, CAPACITY);
  });

  Deno.test(`${name} keeps the latency of a steady load near its usual`, () => {
    const { rate, ms } = start(STEADY_CLIENTS).run(60, STEADY_CLIENTS);
    assertBetween(ms, 1, 1.75);
    assertBetween(rate, 4 * FLOOR, CAPACITY);
  });

  Deno.test(`${name} backs off for a load that begins during the repair`, () => {
    const model = start(IDLE);
    model.run(1, IDLE);
    model.run(1, STEADY_CLIENTS);
    assertBetween(model.run(20, STEADY_CLIENTS).ms, 1, 2);
  });

  Deno.test(`${name} keeps its floor, and leaves it once a changed load is the usual one`, () => {
    const model = start(WAITING_CLIENTS);
    assertBetween(model.run(5, UNHARMED).rate, 0.9 * FLOOR, 1.2 * FLOOR);
    model.run(80, UNHARMED);
    assertBetween(model.run(1, UNHARMED).rate, 0.9 * CAPACITY, Infinity);
  });
}

Deno.test("the repair rate is a limit, even below the floor", () => {
  for (const limit of [MiB, 100 * MiB]) {
    const model = new Model({ repairBytesPerSecond: limit });
    model.hasWork = true;
    assertBetween(model.run(10, IDLE).rate, 0.95 * limit, 1.05 * limit);
    assertBetween(model.run(10, UNHARMED).rate, 0.5 * limit, 1.05 * limit);
  }
});

Deno.test("other nodes can pause a repair, but not stop it", () => {
  const model = new Model();
  model.hasWork = true;
  model.run(1, IDLE);
  model.pace.pause(300);
  assert.equal(model.run(0.28, IDLE).rate, 0);
  assertBetween(model.run(5, IDLE, () => model.pace.pause(60_000)).rate, FLOOR, CAPACITY / 10);
});

Deno.test("a repair gives way to partitions that are being loaded", () => {
  const model = new Model();
  model.hasWork = true;
  model.pace.giveWay();
  assertBetween(model.run(2, IDLE, () => model.pace.giveWay()).rate, 0.9 * FLOOR, 1.1 * FLOOR);
});

Deno.test("what is in flight follows the memory limit", () => {
  const slicesOf = (maxMemoryBytes, bytesInFlight) => {
    const model = new Model({ maxMemoryBytes });
    model.run(1, IDLE);
    let slices = 0;
    model.pace.run([{ step: () => (slices++, SLICE_BYTES) }], bytesInFlight);
    return slices;
  };
  assert.deepEqual([16, 100, 10_000].map((limit) => slicesOf(limit * MiB, 0)), [2, 4, 8]);
  assert.equal(slicesOf(100 * MiB, MiB), 0);
});
