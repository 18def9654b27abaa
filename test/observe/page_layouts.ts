/** Steps of the page's test in which the status is made up. The page's files come from a real node. */
import assert from "node:assert/strict";
import type { Tab } from "./browser.ts";
import { keyspaceStatus, nodeStatus, nodeTraffic, snapshotOf } from "./snapshots.ts";

const MARKUP = "<img src=x>";
const MIB = 2 ** 20;
const POD = (number, port = 1600) => `weft-${number}.weft.production.svc.cluster.local:${port}`;
const LONG_NAME = "customer_sessions_of_the_production_storefront_in_the_region";

const problem = (name, fields = {}) => ({
  kind: "too-few-machines",
  severity: "warning",
  subject: { type: "keyspace", name },
  cause: `${name} needs 5 machines to tolerate 2 failures, and has 4`,
  advice: "add a machine, or accept less",
  command: `weft keyspace set ${name} --tolerate 1`,
  ...fields,
});

const slowestCommands = [
  { protocol: "resp", name: "zunionstore", calls: 1234, totalUs: 5e7, longestUs: 2e5 },
];

/** Long names and long numbers everywhere. */
function large(nodeCount) {
  const names = ["eu1", "eu2", "us1", "us2", "ap1", "ap2"].map((end) => `${LONG_NAME}_${end}`);
  const sizes = { keys: 12_345_678_901, payloadBytes: 1023e9, storedBytes: 1900e9 };
  return {
    health: "degraded",
    nodes: Array.from({ length: nodeCount }, (_, at) =>
      nodeStatus(POD(at >> 1, 1600 + at % 2), {
        machine: `ip-10-0-${at >> 1}-17.eu-central-1.compute.internal`,
        zone: "eu-central-1a",
        state: at >> 1 === 2 ? "down" : "up",
        traffic: nodeTraffic({ slowestCommands }),
      })),
    keyspaces: names.map((name, at) =>
      keyspaceStatus(name, { ...sizes, tolerates: at < 5 ? 2 : 1 })
    ),
    problems: names.map((name) => problem(name)),
  };
}

/** Runs in the page. What is cut off, broken over lines or drawn over something else. */
function findMisfits() {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const { clientWidth, scrollWidth } = document.documentElement;
  const spills = all("tbody :is(th, td), dd, code, button, #ring text, #ring li").filter((one) => {
    const range = document.createRange();
    range.selectNodeContents(one);
    const text = range.getBoundingClientRect();
    const box = (one.closest("svg") ? one.closest("section") : one).getBoundingClientRect();
    const isBroken = one.matches(".number") && text.height > 25;
    return isBroken || text.left < box.left - 1 ||
      text.right > Math.min(box.right + 1, clientWidth);
  });
  const labels = all("#ring text").map((one) => [one, one.getBoundingClientRect()]);
  const overlaps = labels.filter(([one, a]) =>
    labels.some(([other, b]) =>
      one !== other && a.left < b.right && b.left < a.right && a.top + 4 < b.bottom &&
      b.top + 4 < a.bottom
    )
  );
  const misfits = [...spills, ...overlaps.map(([one]) => one)].map((one) => one.textContent);
  return scrollWidth > clientWidth ? ["the page scrolls sideways", ...misfits] : misfits;
}

export async function testLayouts(t: Deno.TestContext, tab: Tab): Promise<void> {
  const { page } = tab;
  let snapshot;
  await page.route("**/status.json", (route) => route.fulfill({ json: snapshot }));
  const open = async (status) => {
    snapshot = snapshotOf(status);
    await page.goto(tab.origin);
    await page.locator("#nodes table").waitFor();
  };
  const distinct = async (selector) => new Set((await tab.text(selector)).split("|")).size;

  await tab.step(t, "keeps names as text", async () => {
    await open({
      nodes: [nodeStatus(MARKUP, { zone: MARKUP, machine: `${MARKUP}2` })],
      keyspaces: [keyspaceStatus(MARKUP)],
      problems: [problem(MARKUP)],
    });
    for (const part of ["#nodes", "#keyspaces", "#ring", "#problems"]) {
      await tab.shows(part, new RegExp(MARKUP));
    }
    assert.equal(await page.locator("main img").count(), 0);
  });

  await tab.step(t, "compares memory only where that means something", async () => {
    await open({
      keyspaces: [
        keyspaceStatus("whole", { skewed: true, skewBytes: 40 * MIB }),
        keyspaceStatus("short", { tolerates: 0, storedBytes: 100 * MIB }),
        keyspaceStatus("tiny", { keys: 1, payloadBytes: 7, storedBytes: 13_382 }),
      ],
    });
    const cells = await tab.text("#keyspaces td:last-child");
    assert.equal(cells, "0.60x of 3 copies|redundancy is missing|too little data");
    await tab.shows(".memory .detail", /redundancy is missing/);
    await tab.shows("#keyspaces .warn", /40.0 MiB from skew/);
  });

  await tab.step(t, "shows a repair, and marks the counts that it lowers", async () => {
    await open({
      keyspaces: [keyspaceStatus("default", { tolerates: 1, undercounted: true })],
      repair: { groupsLeft: 30, groupsTotal: 40, bytesPerSecond: 2 * MIB, secondsLeft: 17 },
    });
    await tab.shows(".repair dd", /^25%\|30 groups left · 2.0 MiB\/s · 17 s$/);
    await tab.shows(".keys dd", /^100,000\+\|may be too low/);
    await tab.shows("#keyspaces td", /\|100,000\+\|100.0 MiB\+\|/);
  });

  await tab.step(t, "does not let a cache take over the headline", async () => {
    const cache = keyspaceStatus("cache", { tier: "replicate", tolerate: 0, tolerates: 0 });
    await open({ keyspaces: [keyspaceStatus("default"), cache] });
    await tab.shows(".tolerance .value", /^2 nodes$/);
    await tab.shows("#headline", /^survives 2 node failures.*cache/);
  });

  await tab.step(
    t,
    "keeps similar names apart on the ring, and owns up to what it omits",
    async () => {
      await open(large(12));
      assert.deepEqual([await distinct("#ring .label"), await distinct("#ring .keyspace")], [
        12,
        4,
      ]);
      await tab.shows("#ring .keyspace", /ap2/);
      await tab.shows("#ring .omitted", /2 more keyspaces.*_us2 and .*_ap1/);
      await tab.shows("#machines tbody tr", /ip-10-0-2-17[a-z0-9.-]+l0 of 2/);
    },
  );

  await tab.step(t, "has a command copied, and the rest unfolded, by keyboard", async () => {
    await page.context().grantPermissions(["clipboard-read"]);
    await page.keyboard.press("Tab");
    snapshot.status.problems[0].severity = "critical";
    await tab.shows("#health .bad", /degraded/);
    await page.keyboard.press("Enter");
    assert.equal(
      await page.evaluate(() => navigator.clipboard.readText()),
      `weft keyspace set ${LONG_NAME}_eu1 --tolerate 1 --server 10.0.0.9:1599`,
    );
    await page.getByText("4 more problems").press("Enter");
    assert.equal(await page.getByRole("button").count(), 6);
  });

  await tab.step(t, "fits any screen, with one node or sixty", async () => {
    for (const [nodeCount, ...widths] of [[1, 320], [16, 390, 768, 1200], [60, 320, 1024]]) {
      await open(large(nodeCount));
      for (const width of widths) {
        await page.setViewportSize({ width, height: 800 });
        await page.evaluate(() => new Promise(requestAnimationFrame));
        await tab.photograph(`${nodeCount} nodes in ${width} px`);
        assert.deepEqual(await page.evaluate(findMisfits), [], `${nodeCount} nodes, ${width} px`);
      }
    }
    const nodes = page.getByRole("table", { name: "Nodes" });
    assert.equal(await nodes.getByRole("rowheader").count(), 60);
    await tab.shows("#keyspaces td", /\|12,345,678,901\|/);
    assert.equal(await tab.text("#ring li"), `1 ${POD(2)}|2 ${POD(2, 1601)}`);
    await page.locator("#keyspaces").evaluate(({ style }) => style.width = "2000px");
    const misfits = await page.evaluate(findMisfits);
    assert.ok(misfits.includes("the page scrolls sideways") && misfits.includes("12,345,678,901"));
  });

  await tab.step(t, "loads again when its server comes back with another release", async () => {
    const loaded = page.waitForEvent("load");
    snapshot.version = "9.9.9";
    await loaded;
  });
}
