/** BullMQ over ioredis. Its scripts touch keys that they do not declare. */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { FlowProducer, Queue, QueueEvents, Worker } from "bullmq";
import { until } from "../../bench/cluster.ts";
import type { Workload } from "./workload.ts";

/** All that an application tells BullMQ. */
export interface BullOptions {
  connection: { host: string; port: number; db?: number };
  prefix?: string;
}

const PATIENCE_MS = 90_000;
const BACKLOG = 40;

const range = (length: number) => Array.from({ length }, (_, number) => number);
const ascending = (numbers: number[]) => numbers.toSorted((a, b) => a - b);

/** One queue with its events and workers. */
class Rig {
  readonly queue: Queue;
  readonly events: QueueEvents;
  /** BullMQ reports these and carries on, so a test must look at them. */
  readonly errors: Error[] = [];
  readonly #options: BullOptions;
  readonly #opened = [];

  constructor(name: string, options: BullOptions) {
    this.#options = options;
    this.queue = this.#keep(new Queue(name, options));
    // By default it would miss the events that come before its first read.
    this.events = this.#keep(new QueueEvents(name, { ...options, lastEventId: "0" }));
  }

  work(processor, settings = {}): Worker {
    return this.#keep(new Worker(this.queue.name, processor, { ...this.#options, ...settings }));
  }

  flows(): FlowProducer {
    return this.#keep(new FlowProducer(this.#options));
  }

  valueOf(job) {
    return job.waitUntilFinished(this.events, PATIENCE_MS);
  }

  #keep(part) {
    this.#opened.push(part.on("error", (error) => this.errors.push(error)));
    return part;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#opened.map((part) => part.close()));
  }
}

async function resultsAndEvents(rig: Rig): Promise<void> {
  const seen = [];
  for (const type of ["waiting", "active", "progress", "completed"]) {
    rig.events.on(type, ({ jobId }) => jobId === "first" && seen.push(type));
  }
  const ran = [];
  const square = async (job) => {
    ran.push(job.data.number);
    await job.updateProgress(50);
    await job.log("halfway");
    return { square: job.data.number ** 2, text: job.data.text };
  };
  for (const name of ["one", "two"]) rig.work(square, { name, concurrency: 4 });
  const text = 'naïve "text"\0 ✓';
  const first = await rig.queue.add("square", { number: 0, text }, { jobId: "first" });
  assert.deepEqual(await rig.valueOf(first), { square: 0, text });
  await until(() => `more events than ${seen}`, () => seen.length >= 4);
  assert.deepEqual(seen, ["waiting", "active", "progress", "completed"]);
  assert.deepEqual(await rig.queue.getJobLogs("first"), { logs: ["halfway"], count: 1 });

  const numbers = range(60).slice(1);
  await rig.queue.addBulk(numbers.map((number) => ({ name: "square", data: { number } })));
  await until("the jobs", async () => await rig.queue.getCompletedCount() === 60);
  assert.deepEqual(ascending(ran), range(60));
  const squares = (await rig.queue.getCompleted()).map((job) => job.returnvalue.square);
  assert.deepEqual(ascending(squares), range(60).map((number) => number ** 2));

  // It finds workers by their connections' names in CLIENT LIST.
  const names = (await rig.queue.getWorkers()).map(({ rawname }) => rawname.split(":").at(-1));
  assert.deepEqual(names.sort(), ["one", "two"]);
  assert.equal((await rig.queue.clean(0, 10, "completed")).length, 10);
  assert.equal(await rig.queue.getCompletedCount(), 50);
}

async function retries(rig: Rig): Promise<void> {
  rig.work((job) => {
    if (job.attemptsStarted <= job.data.failures) throw new Error("not yet");
    return job.attemptsStarted;
  });
  const options = { attempts: 3, backoff: { type: "exponential", delay: 50 } };
  assert.equal(await rig.valueOf(await rig.queue.add("flaky", { failures: 2 }, options)), 3);
  const job = await rig.queue.add("flaky", { failures: 3 }, options);
  await assert.rejects(rig.valueOf(job), /not yet/);
  assert.deepEqual((await rig.queue.getFailed()).map(({ id }) => id), [job.id]);
  await job.retry();
  await until("the retry", () => job.isCompleted());
  assert.equal((await rig.queue.getJob(job.id)).returnvalue, 4);
}

async function delaysAndSchedules(rig: Rig): Promise<void> {
  let ticks = 0;
  rig.work(({ name }) => name === "tick" ? ++ticks : Date.now());
  const startMs = Date.now();
  assert(await rig.valueOf(await rig.queue.add("soon", {}, { delay: 500 })) >= startMs + 500);
  const late = await rig.queue.add("late", {}, { delay: 3_600_000 });
  assert.equal(await late.getState(), "delayed");
  await late.promote();
  await rig.valueOf(late);
  await rig.queue.upsertJobScheduler("clock", { every: 200 }, { name: "tick" });
  await until("three ticks", () => ticks >= 3);
  assert.deepEqual((await rig.queue.getJobSchedulers()).map(({ key }) => key), ["clock"]);
  assert(await rig.queue.removeJobScheduler("clock"));
}

async function prioritiesAndDuplicates(rig: Rig): Promise<void> {
  await rig.queue.pause();
  const ran = [];
  rig.work((job) => ran.push(job.name));
  for (const priority of [3, 1, 2_000_000, 2]) await rig.queue.add(`${priority}`, {}, { priority });
  for (const name of ["kept", "duplicate"]) {
    await rig.queue.add(name, {}, { priority: 4, deduplication: { id: "same" } });
  }
  assert.deepEqual(ran, []);
  await rig.queue.resume();
  await until("the jobs", async () => await rig.queue.getCompletedCount() === 5);
  assert.deepEqual(ran, ["1", "2", "3", "kept", "2000000"]);
}

async function rateLimit(rig: Rig): Promise<void> {
  const startMs = Date.now();
  const jobs = await rig.queue.addBulk(range(6).map(() => ({ name: "limited", data: {} })));
  rig.work(() => Date.now(), { concurrency: 6, limiter: { max: 2, duration: 300 } });
  const times = await Promise.all(jobs.map((job) => rig.valueOf(job)));
  assert(Math.max(...times) >= startMs + 2 * 300);
}

async function flows(rig: Rig): Promise<void> {
  rig.work(async (job) => {
    const values = Object.values(await job.getChildrenValues());
    return values.reduce((sum, value) => sum + value, job.data.number);
  });
  const queueName = rig.queue.name;
  const node = (number, ...children) => ({ name: "sum", queueName, data: { number }, children });
  const { job } = await rig.flows().add(node(1, node(2, node(4), node(8)), node(16)));
  assert.equal(await rig.valueOf(job), 31);
  await rig.queue.obliterate({ force: true });
  assert.equal(await rig.queue.getJob(job.id), undefined);
}

/** A worker takes a job and never renews its lock, as if it had died. */
async function stalledJobs(rig: Rig): Promise<void> {
  const job = await rig.queue.add("orphan", {});
  const taken = await rig.work(null, { lockDuration: 100 }).getNextJob("token");
  assert.equal(taken.id, job.id);
  rig.work(({ stalledCounter }) => stalledCounter, { stalledInterval: 200 });
  assert.equal(await rig.valueOf(job), 1);
}

export async function useBullMq(options: BullOptions): Promise<void> {
  const features = [
    resultsAndEvents,
    retries,
    delaysAndSchedules,
    prioritiesAndDuplicates,
    rateLimit,
    flows,
    stalledJobs,
  ];
  for (const feature of features) {
    await using rig = new Rig(feature.name, options);
    await feature(rig);
    assert.deepEqual(rig.errors, []);
  }
}

/** With neither a hash tag nor one partition, the first job is refused with both remedies. */
export async function misuseBullMq(options: BullOptions): Promise<void> {
  await using rig = new Rig("untagged", options);
  await assert.rejects(rig.queue.add("job", {}), /hash tag.*--partitions 1/);
}

export function startBullMqWorkload(options: BullOptions): Workload {
  const rig = new Rig("workload", options);
  const [ran, announced] = [[], []];
  let [acknowledged, last] = [0, Infinity];
  rig.events.on("completed", ({ returnvalue }) => announced.push(returnvalue.number));
  for (const _ of range(2)) {
    rig.work(async ({ data }) => {
      await delay(20);
      ran.push(data.number);
      return data;
    });
  }
  const producing = (async () => {
    for (; acknowledged < last; acknowledged++) {
      await until("room in the backlog", () => acknowledged - ran.length < BACKLOG);
      await rig.queue.add("numbered", { number: acknowledged });
    }
  })();
  // Its failure is reported by whichever call waits for it next.
  producing.catch(() => {});
  return {
    async underWay() {
      await Promise.race([producing, until("jobs to finish", () => ran.length >= BACKLOG)]);
    },
    async finish() {
      last = acknowledged + 2 * BACKLOG;
      await producing;
      await until(() => `${last} jobs, not ${announced.length}`, () => announced.length >= last);
      assert.deepEqual(ascending(ran), range(last));
      assert.deepEqual(ascending(announced), range(last));
      const stored = (await rig.queue.getCompleted()).map((job) => job.returnvalue.number);
      assert.deepEqual(ascending(stored), range(last));
      assert.equal(await rig.queue.getJobCountByTypes("waiting", "active", "failed"), 0);
      assert.deepEqual(rig.errors, []);
    },
    async [Symbol.asyncDispose]() {
      last = 0;
      await producing.catch(() => {});
      await rig[Symbol.asyncDispose]();
    },
  };
}
