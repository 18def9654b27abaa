/**
 * Real job queues, locks and limiters, given one plain address of five nodes at their default
 * settings. They mostly wait, so they run at once. With `REFERENCE=redis` they run against Debian's
 * `redis-server` instead, which tells a fault of Weft's from one of a test's.
 */
import assert from "node:assert/strict";
import process from "node:process";
import { Cluster, type Server, until } from "../../bench/cluster.ts";
import { weft } from "../cli/weft.ts";
import { openIoredis } from "../redis_clients/libraries.ts";
import { lacks, startRedis } from "../support/peers.ts";
import { type BullOptions, misuseBullMq, startBullMqWorkload, useBullMq } from "./bullmq.ts";
import { CELERY_QUEUE, startCeleryWorker, startCeleryWorkload, useCelery } from "./celery.ts";
import { useRateLimiter, useRedlock } from "./limiters_and_locks.ts";
import { PYTHON, RUBY, useDjangoRedis, useRedisPyLock, useRq, useSidekiq } from "./programs.ts";
import { useSocketIo } from "./socket_io.ts";

const HASH_TAG = "{bull}";
const [CODED_DB, ONE_PARTITION_DB] = [8, 9];
const KEYSPACES = [
  `coded --tier all-encoding --partitions 15 --db ${CODED_DB}`,
  `queues --tier replicate --partitions 1 --db ${ONE_PARTITION_DB}`,
];

const lacksModule = (name: string) => lacks(PYTHON, "-c", `import ${name}`);
const lacksCelery = lacksModule("celery, redis");
const respPortOf = (node: Server) => node.portOf("--resp-port");

interface Target {
  port: number;
  /** Only Socket.IO uses it, for its second server. */
  otherPort: number;
  /** BullMQ's prefix in the coded keyspace. */
  codedTag: string;
  /** Runs while jobs are queued and running. */
  fail(): Promise<void>;
}

function bullOptions(port: number, db: number, prefix?: string): BullOptions {
  return { connection: { host: "127.0.0.1", port, db }, ...prefix && { prefix } };
}

async function useAll(t: Deno.TestContext, { port, otherPort, codedTag, fail }: Target) {
  const step = (name: string, fn: () => Promise<void>, ignore = false) =>
    t.step({ name, fn, ignore, sanitizeOps: false, sanitizeResources: false, sanitizeExit: false });
  const withTag = bullOptions(port, 0, HASH_TAG);
  const inOnePartition = bullOptions(port, ONE_PARTITION_DB);
  await using celery = lacksCelery ? null : startCeleryWorker(port);
  await Promise.all([
    step("Sidekiq", () => useSidekiq(port), lacks(RUBY, "-e", "require 'sidekiq'")),
    step("Celery", () => useCelery(port, celery), lacksCelery),
    step("RQ", () => useRq(port, ONE_PARTITION_DB), lacksModule("rq")),
    step("BullMQ with a hash tag", () => useBullMq(withTag)),
    step("BullMQ in one partition", () => useBullMq(inOnePartition)),
    step("django-redis", () => useDjangoRedis(port), lacksModule("django_redis")),
    step("rate-limiter-flexible", () => useRateLimiter(port)),
    step("redlock", () => useRedlock(port)),
    step("redis-py's Lock", () => useRedisPyLock(port), lacksModule("redis")),
    step("Socket.IO's adapter", async () => {
      await useSocketIo(port, port);
      await useSocketIo(port, otherPort);
    }),
  ]);
  const queues = lacksCelery ? "BullMQ" : "BullMQ or Celery";
  await step(`no job of ${queues} is lost or run twice`, async () => {
    await using stack = new AsyncDisposableStack();
    const workloads = [withTag, inOnePartition, bullOptions(port, CODED_DB, codedTag)]
      .map((options) => stack.use(startBullMqWorkload(options)));
    if (celery) workloads.push(stack.use(startCeleryWorkload(port, celery)));
    await Promise.all(workloads.map((workload) => workload.underWay()));
    await fail();
    await Promise.all(workloads.map((workload) => workload.finish()));
  });
}

async function primaryOf({ nodes }: Cluster, db: number, key: string): Promise<Server> {
  using client = openIoredis("plain", respPortOf(nodes[0]));
  await client.select(db);
  const slot = await client.cluster("KEYSLOT", key);
  const ranges = await client.cluster("SLOTS");
  const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last);
  return nodes.find((node) => respPortOf(node) === port);
}

async function prepare(cluster: Cluster): Promise<Target> {
  for (const line of KEYSPACES) {
    const { code, stderr } = await weft(`keyspace create ${line}`, cluster.servers[0]);
    assert.equal(code, 0, stderr);
  }
  await cluster.settled();
  // The nodes that lead the queues die. If one leads both of these, another dies with it.
  const leaders = [HASH_TAG, CELERY_QUEUE].map((key) => primaryOf(cluster, 0, key));
  const [first, second, ...survivors] = new Set([...await Promise.all(leaders), ...cluster.nodes]);
  let tries = 0;
  const codedTag = await until("a hash tag that will have to be decoded", async () => {
    const tag = `{coded${tries++}}`;
    return [first, second].includes(await primaryOf(cluster, CODED_DB, tag)) && tag;
  });
  const [port, otherPort] = survivors.map(respPortOf);
  const fail = async () => {
    await cluster.settled();
    await Promise.all([first.stop(), second.stop()]);
  };
  return { port, otherPort, codedTag, fail };
}

if (process.env.REFERENCE === "redis") {
  Deno.test("applications run on Redis", async (t) => {
    await using redis = await startRedis();
    const { port } = redis;
    await useAll(t, { port, otherPort: port, codedTag: HASH_TAG, fail: async () => {} });
  });
} else {
  Deno.test("applications run through one node of five, and lose no job when two die", async (t) => {
    await using cluster = await Cluster.start({ nodes: 5, ports: ["--resp-port"] });
    const target = await prepare(cluster);
    await t.step("BullMQ is told what it needs", () => misuseBullMq(bullOptions(target.port, 0)));
    await useAll(t, target);
    assert.equal(cluster.nodes.filter((node) => node.isRunning).length, 3, cluster.log);
  });
}
