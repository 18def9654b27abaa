/** rate-limiter-flexible and redlock, each from several connections at once. */
import assert from "node:assert/strict";
import { RateLimiterRedis, RateLimiterRes } from "rate-limiter-flexible";
import Redlock from "redlock";
import { until } from "../../bench/cluster.ts";
import { openIoredis, openNodeRedis } from "../redis_clients/libraries.ts";

const LONG_MS = 300_000;

/** Whether the limiter lets a request pass. Any other failure than its refusal is thrown. */
function passes(limiter: RateLimiterRedis, key: string): Promise<boolean> {
  return limiter.consume(key).then(() => true, (refusal) => {
    if (refusal instanceof RateLimiterRes) return false;
    throw refusal;
  });
}

export async function useRateLimiter(port: number): Promise<void> {
  using ioredis = openIoredis("plain", port);
  using nodeRedis = await openNodeRedis("plain", port);
  const quota = { points: 25, duration: LONG_MS / 1000 };
  const limiters = [
    new RateLimiterRedis({ ...quota, storeClient: ioredis }),
    new RateLimiterRedis({ ...quota, storeClient: nodeRedis, useRedisPackage: true }),
  ];
  await Promise.all(["ada", "bob", "eve"].map(async (user) => {
    const tries = Array.from({ length: 100 }, (_, at) => passes(limiters[at % 2], user));
    assert.equal((await Promise.all(tries)).filter(Boolean).length, quota.points);
  }));
  for (const limiter of limiters) {
    const { consumedPoints, msBeforeNext } = await limiter.get("ada");
    assert.equal(consumedPoints, 100);
    assert(msBeforeNext > 0 && msBeforeNext <= LONG_MS);
  }
  const [limiter] = limiters;
  assert.equal((await limiter.reward("ada", 80)).remainingPoints, 5);
  assert(await limiter.delete("bob"));
  assert(await passes(limiter, "bob"));
  await limiter.block("bob", quota.duration);
  assert(!await passes(limiter, "bob"));

  const brief = new RateLimiterRedis({ points: 1, duration: 1, storeClient: ioredis });
  await until("a refusal", async () => !await passes(brief, "brief"));
  await until("the next window", () => passes(brief, "brief"));
}

/** Each holder reads its counters and then writes them, which loses increments unless it is alone. */
async function incrementUnderLocks(port: number, resources: string[], rounds: number) {
  using client = openIoredis("plain", port);
  const redlock = new Redlock([client], { retryCount: 9000, retryDelay: 10, retryJitter: 10 });
  const errors = [];
  redlock.on("clientError", (error) => errors.push(error));
  for (let round = 0; round < rounds; round++) {
    const lock = await redlock.lock(resources, LONG_MS);
    for (const resource of resources) {
      await client.set(`count:${resource}`, Number(await client.get(`count:${resource}`)) + 1);
    }
    await lock.unlock();
  }
  assert.deepEqual(errors, []);
}

export async function useRedlock(port: number): Promise<void> {
  using client = openIoredis("plain", port);
  const redlock = new Redlock([client], { retryCount: 0 });
  const lock = await redlock.lock("invoice", LONG_MS);
  await assert.rejects(redlock.lock("invoice", LONG_MS), Redlock.LockError);
  await lock.extend(2 * LONG_MS);
  assert(await client.pttl("invoice") > LONG_MS);
  await lock.unlock();
  assert.equal(await client.exists("invoice"), 0);

  // One script locks all of a call's resources, so they share a hash tag.
  const [a, b, c] = ["{accounts}:a", "{accounts}:b", "{accounts}:c"];
  const holders = [["invoice"], ["invoice"], ["invoice"], [a, b], [b, c], [c, a]];
  await Promise.all(holders.map((resources) => incrementUnderLocks(port, resources, 10)));
  const counts = await client.mget(["invoice", a, b, c].map((resource) => `count:${resource}`));
  assert.deepEqual(counts, ["30", "20", "20", "20"]);
}
