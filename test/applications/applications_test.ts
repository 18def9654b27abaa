/**
 * Real job queues, locks and limiters, given one plain address of five nodes at their default
 * settings. They mostly wait, so they run at once. With `REFERENCE=redis` they run against Debian's
 * `redis-server` instead, which tells a fault of Weft's from one of a test's.
 */
import assert from "node:assert/strict";
import process from "node:process";
import { Cluster, type Server } from "../../bench/cluster.ts";
import { weft } from "../cli/weft.ts";
import { openIoredis } from "../redis_clients/libraries.ts";
import { lacks, startRedis } from "../support/peers.ts";
import { misuseBullMq, startBullMqWorkload, useBullMq } from "./bullmq.ts";
import { CELERY_QUEUE, startCeleryWorker, startCeleryWorkload, useCelery } from "./celery.ts";
import { useRateLimiter, useRedlock } from "./limiters_and_locks.ts";
import { PYTHON, RUBY, useDjangoRedis, useRedisPyLock, useRq, useSidekiq } from "./programs.ts";
import { useSocketIo } from "./socket_io.ts";

const HASH_TAG = "{bull}";
const ONE_PARTITION_DB = 9;

const lacksModule = (name: string) => lacks(PYTHON, "-c", `import ${name}`);
const lacksCelery = lacksModule("celery, redis");
const respPortOf = (node: Server) => node.portOf("--resp-port");

function bullOptionsOf(port: number) {
  const connection = { host: "127.0.0.1", port };
  return {
    plain: { connection },
    tagged: { connection, prefix: HASH_TAG },
    onePartition: { connection: { ...connection, db: ONE_PARTITION_DB } },
  };
}

/** `fail` runs while jobs are queued and running. Only Socket.IO uses `otherPort`. */
async function useAll(t: Deno.TestContext, port: number, otherPort: number, fail = async () => {}) {
  const step = (name: string, fn: () => Promise<void>, ignore = false) =>
    t.step({ name, fn, ignore, sanitizeOps: false, sanitizeResources: false, sanitizeExit: false });
  const bull = bullOptionsOf(port);
  await using celery = lacksCelery ? null : startCeleryWorker(port);
  await Promise.all([
    step("Sidekiq", () => useSidekiq(port), lacks(RUBY, "-e", "require 'sidekiq'")),
    step("Celery", () => useCelery(port, celery), lacksCelery),
    step("RQ", () => useRq(port, ONE_PARTITION_DB), lacksModule("rq")),
    step("BullMQ with a hash tag", () => useBullMq(bull.tagged)),
    step("BullMQ in one partition", () => useBullMq(bull.onePartition)),
    step("django-redis", () => useDjangoRedis(port), lacksModule("django_redis")),
    step("rate-limiter-flexible", () => useRateLimiter(port)),
    step("redlock", () => useRedlock(port)),
    step("redis-py's Lock", () => useRedisPyLock(port), lacksModule("redis")),
    step("Socket.IO's adapter", async () => {
      await useSocketIo(port, port);
      await useSocketIo(port, otherPort);
    }),
  ]);
  await step(
    `no job of BullMQ${lacksCelery ? "" : " or Celery"} is lost or run twice`,
    async () => {
      await using tagged = startBullMqWorkload(bull.tagged);
      await using onePartition = startBullMqWorkload(bull.onePartition);
      await using tasks = celery && startCeleryWorkload(port, celery);
      const workloads = [tagged, onePartition, tasks].filter(Boolean);
      await Promise.all(workloads.map((workload) => workload.underWay()));
      await fail();
      await Promise.all(workloads.map((workload) => workload.finish()));
    },
  );
}

async function primaryOf({ nodes }: Cluster, key: string): Promise<Server> {
  using client = openIoredis("plain", respPortOf(nodes[0]));
  const slot = await client.cluster("KEYSLOT", key);
  const ranges = await client.cluster("SLOTS");
  const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last);
  return nodes.find((node) => respPortOf(node) === port);
}

if (process.env.REFERENCE === "redis") {
  Deno.test("applications run on Redis", async (t) => {
    await using redis = await startRedis();
    await useAll(t, redis.port, redis.port);
  });
} else {
  Deno.test("applications run through one node of five, and lose no job when two die", async (t) => {
    await using cluster = await Cluster.start({ nodes: 5, ports: ["--resp-port"] });
    const line = `keyspace create queues --tier replicate --partitions 1 --db ${ONE_PARTITION_DB}`;
    const { code, stderr } = await weft(line, cluster.servers[0]);
    assert.equal(code, 0, stderr);
    await cluster.settled();
    // The nodes that lead the two queues die. If one leads both, another dies with it.
    const leaders = [await primaryOf(cluster, HASH_TAG), await primaryOf(cluster, CELERY_QUEUE)];
    const [first, second, ...survivors] = new Set([...leaders, ...cluster.nodes]);
    const [port, otherPort] = survivors.map(respPortOf);
    await t.step("BullMQ is told what it needs", () => misuseBullMq(bullOptionsOf(port).plain));
    await useAll(t, port, otherPort, async () => {
      await cluster.settled();
      await Promise.all([first.stop(), second.stop()]);
    });
    assert(survivors.every((node) => node.isRunning), cluster.log);
  });
}
