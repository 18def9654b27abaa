/** The status page through real incidents. Its figures are set against requests that the test makes. */
import assert from "node:assert/strict";
import { Redis } from "ioredis";
import { Cluster } from "../../bench/cluster.ts";
import { formatCount } from "../../src/base/quantities.ts";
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
    nodeArgs: () => ["--max-memory", "32MiB"],
    keyspaces: { media: { tier: "hybrid", partitions: 48 } },
  });
  const [host, , , , entry] = cluster.nodes;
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
  /** The count that the page shows is of the last ten seconds, which must hold all these failures. */
  const showsFailures = async (count) => {
    const pattern = new RegExp(`^([\\d.]+)%\\|${formatCount(count)} of ([\\d,]+) requests`);
    const [, percent, requests] = await tab.shows(".error-rate dd", pattern);
    assert.ok(Math.abs(percent - 100 * count / requests.replaceAll(",", "")) <= 0.5);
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
});
