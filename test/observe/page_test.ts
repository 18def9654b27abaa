/**
 * The status page in Chromium, while a real node fails. `WEFT_CHROMIUM` names the browser, and
 * `WEFT_SCREENSHOTS` a folder in which to leave a picture of each step.
 */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import process from "node:process";
import { chromium } from "playwright-core";
import { Cluster, until } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { lacks } from "../support/peers.ts";

const BROWSER = process.env.WEFT_CHROMIUM ?? "chromium";
const MARKUP = "<img src=x>";
const KEYS = 3000;
const BATCH = 100;

Deno.test("the status page", { ignore: lacks(BROWSER, "--version") }, async (t) => {
  await using cluster = await Cluster.start({
    nodes: 5,
    ports: ["--http-port"],
    // Slow enough for a repair to be seen.
    nodeArgs: (index) => ["--repair-rate", "1MiB", "--zone", index === 0 ? MARKUP : `z${index}`],
    keyspaces: { media: { tier: "hybrid", data: 2, partitions: 32 } },
  });
  const client = await connect({ servers: cluster.servers, keyspace: "media" });
  const value = new Uint8Array(4096).fill(1);
  for (let first = 0; first < KEYS; first += BATCH) {
    await Promise.all(Array.from({ length: BATCH }, (_, at) => client.put(`${first + at}`, value)));
  }
  const executablePath = execFileSync("which", [BROWSER], { encoding: "utf8" }).trim();
  await using browser = await chromium.launch({ executablePath });
  const page = await browser.newPage({ viewport: { width: 1200, height: 1000 } });
  const [host, victim] = cluster.nodes;
  const origin = `http://127.0.0.1:${host.portOf("--http-port")}`;
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => host.isRunning && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(origin) || faults.push(request.url()));
  const shows = (selector, pattern) => {
    let text;
    return until(() => `${selector} to match ${pattern}, not ${text}; ${faults}`, async () => {
      text = (await page.locator(selector).allTextContents()).join("|");
      return pattern.test(text);
    });
  };
  const step = (name, body) =>
    t.step(name, async () => {
      await body();
      const folder = process.env.WEFT_SCREENSHOTS;
      if (folder) await page.screenshot({ path: `${folder}/${name}.png`, fullPage: true });
      assert.deepEqual(faults, []);
    });

  await step("shows a healthy cluster and its traffic", async () => {
    const response = await page.goto(origin);
    assert.match(response.headers()["content-security-policy"], /^default-src 'none'/);
    await shows("#health", /^healthy$/);
    await shows("#keyspaces td", /media\|hybrid 2\+2\|2 of 2\|3,000\|.*\d+% saved/);
    const reads = setInterval(() => client.get("1").catch(() => {}), 10);
    try {
      await shows(".perSecond", /^[1-9]/);
      await shows(".p99Us", /^[\d.]+ [µm]?s$/);
    } finally {
      clearInterval(reads);
      await client.close();
    }
  });
  await step("warns of uneven partitions", async () => {
    await using db = await connect({ servers: cluster.servers, keyspace: "media" });
    await db.put("large", new Uint8Array(20 * 2 ** 20));
    await shows("#warnings", /^media: uneven partitions cost/);
    await shows("#keyspaces .warn", /MiB of it from skew$/);
    await db.delete("large");
    await shows("#warnings", /^$/);
  });
  await step("keeps a name as text", async () => {
    await shows("#nodes td", new RegExp(MARKUP));
    assert.equal(await page.locator("main img").count(), 0);
  });
  await step("shows a failure and its repair", async () => {
    await victim.stop();
    await shows(".repair", /groups? left/);
    await shows("#health", /^degraded$/);
    await shows("#ring .node.bad title", new RegExp(`^${victim.address} is down$`));
    await shows("#keyspaces td", /media\|hybrid 2\+2\|1 of 2/);
    assert.ok(await page.locator("#ring .band.warn").count() > 0);
  });
  await step("shows the tolerance restored", async () => {
    await shows("#health", /^healthy$/);
    await shows(".tolerance b", /^2 nodes$/);
    await shows("#ring .total", /^4\/5$/);
    assert.equal(await page.locator("#ring .band:not(.good)").count(), 0);
  });
  await step("shows a reshape", async () => {
    const order = { name: "media", shape: { tier: "replicate" }, settings: {} } as const;
    await cluster.admin.send("reshape-keyspace", order);
    await shows(".reshape", /^Reshape[1-9]\d?%media/);
    await shows("#keyspaces td", /media\|hybrid 2\+2\d+% reshaped to replicate ×3\|2 of 2/);
  });
  await step("goes on without a coordinator", async () => {
    await cluster.coordinator.stop();
    await shows("#warnings", /no coordinator answers/);
    await shows(".keys b", /^–$/);
  });
  await step("says so when its own server is gone", async () => {
    await host.stop();
    await shows("#health", /^unknown$/);
    await shows("#trouble", /does not answer/);
  });
});
