/**
 * The status page, which runs in the browser. It polls the process that served it. What that last
 * said stays up, marked as old, while it is silent. After a change here, run `deno task page`.
 */
import { headlineOf, toneOf } from "../../status/summary.ts";
import { chart, clockTime, LATENCY, THROUGHPUT } from "./chart.ts";
import { commandTable } from "./commands.ts";
import { byId, html, show, type Tone } from "./dom.ts";
import { figures } from "./figures.ts";
import { keyspaceTable } from "./keyspaces.ts";
import { machineTable, nodeTable } from "./nodes.ts";
import { copyCommand, showProblems } from "./problems.ts";
import { ring } from "./ring.ts";
import type { PageSnapshot } from "./snapshot.ts";
import { GAP_MS, Traffic } from "./traffic.ts";

const POLL_MS = 1000;
/** Longer than the server waits for a status. */
const PATIENCE_MS = 5000;
/** `fetch` refuses an address with a password in it, which the page's own may have. */
const SOURCE = new URL("status.json", location.origin + location.pathname);

const traffic = new Traffic();
const main = byId("main");
let heard: { snapshot: PageSnapshot; atMs: number } | null = null;

function showHealth(health: string, tone: Tone, headline: string): void {
  document.title = `${health} · Weft`;
  show("health", html("span", `pill dot ${tone}`, health));
  show("headline", headline);
}

function render(): void {
  if (heard === null) return;
  const { snapshot, snapshot: { status }, atMs: nowMs } = heard;
  const [leader] = status.coordinators;
  const coordinator = leader
    ? `${leader.address} (${leader.version ?? "version unknown"})`
    : "unreachable";
  show(
    "origin",
    `map ${status.epoch} · feature level ${status.level} · coordinator ${coordinator}`,
  );
  main.hidden = false;
  showProblems(status);
  show("figures", ...figures(status));
  show("ring", ...ring(snapshot, byId("ring").clientWidth));
  for (const [id, kind] of [["throughput", THROUGHPUT], ["latency", LATENCY]] as const) {
    show(id, ...chart(kind, traffic.points, { nowMs, width: byId(id).clientWidth }));
  }
  showTable("keyspaces", keyspaceTable(status, traffic.hitRates));
  showTable("commands", commandTable(status));
  showTable("machines", machineTable(status, traffic.rates));
  showTable("nodes", nodeTable(status, traffic.rates));
}

function showTable(id: string, table: Element | null): void {
  byId(id).parentElement!.hidden = table === null;
  show(id, table ?? "");
}

function accept(snapshot: PageSnapshot): void {
  // The process came back with another release, whose snapshots are for its own page.
  if (heard !== null && snapshot.version !== heard.snapshot.version) return location.reload();
  heard = { snapshot, atMs: Date.now() };
  traffic.add(snapshot, heard.atMs);
  const { status } = snapshot;
  showHealth(status.health, toneOf(status), headlineOf(status).text);
  show("trouble");
  main.classList.remove("stale");
  render();
}

function showTrouble(cause: string): void {
  traffic.interrupt();
  showHealth("unknown", "quiet", "");
  main.classList.add("stale");
  const age = heard === null ? "" : ` The figures below are old, from ${clockTime(heard.atMs)}.`;
  const text = `${location.host} ${cause}.${age} Any other node's page shows the same cluster.`;
  show("trouble", html("p", "notice bad", text));
}

async function load(): Promise<PageSnapshot | null> {
  try {
    const response = await fetch(SOURCE, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return await response.json();
    showTrouble(`says: ${(await response.text()).trim()}`);
  } catch {
    showTrouble("does not answer");
  }
  return null;
}

async function poll(): Promise<void> {
  // The tab has slept.
  if (heard !== null && Date.now() - heard.atMs > GAP_MS) main.classList.add("stale");
  const snapshot = await load();
  setTimeout(poll, POLL_MS);
  if (snapshot !== null) accept(snapshot);
}

byId("problems").addEventListener("click", copyCommand);
addEventListener("resize", render);
poll();
