/** The status page through real incidents. Its figures are set against requests that the test makes. */
import assert from "node:assert/strict";
import { Redis } from "ioredis";
import { Cluster, until } from "../../bench/cluster.ts";
import { lacks } from "../support/peers.ts";
import { BROWSER, launchBrowser, Tab } from "./browser.ts";
import { testLayouts } from "./page_layouts.ts";

const KEYS = 1000;
const keyOf = (number) => `private:${number}`;

/** Makes all the requests at once, and returns how many failed. */
async function countFailed(count, request) {
  const results = await Promise.allSettled(Array.from({ length: count }, (_, at) => request(at)));
  return results.filter(({ status }) => status === "rejected").length;
}

Deno.test("the status page", { ignore: lacks(BROWSER, "--version") }, async (t) => {
  await using cluster = await Cluster.start({
    nodes: 5,
    ports: ["--http-port", "--resp-port"],
    nodeArgs: () => ["--max-memory", "16MiB"],
    // Three failures cost the first some of its groups, and the second all of them.
    keyspaces: {
      pairs: { tier: "hybrid", data: 2, partitions: 32 },
      media: { tier: "hybrid", partitions: 48 },
    },
  });
  const [host, second, third, , entry] = cluster.nodes;
  const origin = `http://127.0.0.1:${host.portOf("--http-port")}`;
  await using browser = await launchBrowser();
  const canned = await Tab.open(browser, origin);
  await testLayouts(t, canned);
  await canned.page.close();

  await using stack = new AsyncDisposableStack();
  const connect = async (keyspace) => {
    const { keyspaces } = await cluster.status();
    const db = keyspaces.find(({ name }) => name === keyspace).number;
    const redis = new Redis({ port: entry.portOf("--resp-port"), db, lazyConnect: true });
    stack.defer(() => redis.disconnect());
    await redis.connect();
    return redis;
  };
  const media = await connect("media");
  assert.equal(await countFailed(KEYS, (at) => media.set(keyOf(at), "v".repeat(2048))), 0);
  const tab = await Tab.open(browser, origin);
  const { page } = tab;
  /** The page counts those of the last ten seconds. Up to `earlier` more may be among them. */
  const showsFailures = async (count, earlier = 0) => {
    let text;
    const [percent, failed, requests] = await until(
      () => `${count} failures: ${text}`,
      async () => {
        text = await tab.text(".error-rate dd");
        const numbers = text.replaceAll(",", "").match(/[\d.]+/g).map(Number);
        return numbers[1] >= count && numbers[1] <= count + earlier && numbers;
      },
    );
    assert.ok(Math.abs(percent - 100 * failed / requests) <= 0.5, text);
  };

  await tab.step(t, "shows the hit rate and the slowest commands, but no key", async () => {
    const response = await page.goto(origin);
    assert.match(response.headers()["content-security-policy"], /^default-src 'none'/);
    await page.locator("#nodes table").waitFor();
    await countFailed(400, (at) => media.get(keyOf(at < 300 ? at : -at)));
    await tab.shows(".hit-rate dd", /^75%\|300 of 400 reads/);
    await showsFailures(0);
    await tab.shows(".served", /^[1-9]/);
    await tab.shows(".p99Us", /^[\d.]+ [µm]?s$/);
    await tab.shows("#health", /^healthy$/);
    await tab.shows("#keyspaces td", /hybrid 3\+2\|2 of 2\|75%\|1,000\|.*x of 3 copies/);
    await tab.shows("#commands tbody tr", /set resp1,000/i);
    const json = await (await fetch(`${origin}/status.json`)).text();
    assert.doesNotMatch(await page.content() + json, /private/);
  });

  await tab.step(t, "shows that memory is full, and the writes that fail", async () => {
    const options = { tier: "replicate", partitions: 8 } as const;
    await cluster.admin.send("create-keyspace", { name: "filler", options });
    await cluster.settled();
    const filler = await connect("filler");
    const value = "v".repeat(2 ** 16);
    let written = 0;
    const write = () => filler.set(`${written++}`, value);
    const refused = await until("a refusal", async () => await countFailed(20, write) || null);
    await showsFailures(await countFailed(200, write), refused);
    assert.equal(await page.locator("#throughput .line.bad").count(), 1);
    await tab.shows("#health .bad", /^degraded$/);
    await tab.shows(".problem:first-child[data-kind=out-of-memory]", /^critical.*memory/);
    await tab.photograph("memory is full");
    await cluster.admin.send("drop-keyspace", { name: "filler" });
  });

  await tab.step(t, "names a dead node, and says what to do", async () => {
    await cluster.settled();
    await second.stop();
    await tab.shows("[data-kind=node-down]", new RegExp(`node ${second.address}.*start it`));
    await tab.shows("#ring .node.bad title", new RegExp(`^${second.address} is down$`));
    await tab.shows(".tolerance .value", /^1 node$/);
    await tab.shows(".memory .detail", /redundancy is missing/);
    await tab.shows("#keyspaces td", /hybrid 3\+2\|1 of 2\|.*\|redundancy is missing$/);
    await page.locator("#ring .band.warn").first().waitFor();
    second.start();
    await cluster.settled();
    await tab.shows(".tolerance .value", /^2 nodes$/);
    await tab.shows(".keys .value", /^1,000$/);
    await page.locator("#ring .band:not(.good)").first().waitFor({ state: "detached" });
  });

  const pairs = await connect("pairs");
  const reads = [];
  const reader = setInterval(() => reads.push(countFailed(1, () => pairs.get("any"))), 100);
  stack.defer(() => clearInterval(reader));

  await tab.step(t, "marks its figures as old while its own server is gone", async () => {
    await Promise.all([host, second, third].map((node) => node.stop()));
    await tab.shows("#health", /^unknown$/);
    await tab.shows("#trouble", /does not answer. The figures below are old/);
    assert.equal(await page.locator("main.stale").count(), 1);
  });

  await tab.step(t, "shows true rates once that server is back", async () => {
    for (const node of [host, second, third]) node.start();
    await tab.shows("#trouble", /^$/);
    const [, served, failed] = await tab.shows(".served, .failed", /^(?!0\|0$)([^–]+)\|([^–]+)$/);
    const rates = [served, failed].map((text) => Number(text.replace("<", "")));
    assert.ok(rates.every((rate) => rate >= 0 && rate <= reads.length), `${rates}`);
    assert.doesNotMatch(await tab.text("main .number, .readings b"), /-|NaN|Infinity/);
  });

  await tab.step(t, "shows the share of reads that fail after three of five restart", async () => {
    clearInterval(reader);
    const earlier = (await Promise.all(reads)).filter(Boolean).length;
    await tab.shows("#ring .total", /^5\/5$/);
    await tab.shows(
      "[data-kind=partitions-lost] .command code",
      /weft keyspace accept-loss pairs --server/,
    );
    await tab.shows(".keys .value", /\+$/);
    const failed = await countFailed(KEYS, (at) => pairs.get(keyOf(at)));
    const [, shown] = await tab.shows("#keyspaces td", /2\+2\|(\d+)% unavailable/);
    assert.ok(Math.abs(shown - 100 * failed / KEYS) < 5, `${shown}%, and ${failed} reads failed`);
    await showsFailures(failed, earlier);
  });

  await tab.step(t, "shows a reshape", async () => {
    for (const { name, unavailablePartitions } of (await cluster.status()).keyspaces) {
      if (unavailablePartitions > 0) await cluster.admin.send("accept-loss", { name });
    }
    await cluster.settled();
    const order = { name: "media", shape: { tier: "all-encoding" }, settings: {} } as const;
    await cluster.admin.send("reshape-keyspace", order);
    // With four nodes it cannot end before it is seen.
    await third.stop();
    await tab.shows("#keyspaces td", /hybrid 3\+2\d+% reshaped to all-encoding 3\+2/);
  });

  await tab.step(t, "goes on without a coordinator", async () => {
    await cluster.coordinator.stop();
    await tab.shows("[data-kind=no-coordinator]", /coordinator/);
    await tab.shows(".keys .value", /^–$/);
    await second.stop();
    await tab.shows("#headline", /^cannot read/);
    await page.locator("#ring .band.bad").first().waitFor();
  });
});
