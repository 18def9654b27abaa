/** Polls the process that served the page. What it last said stays up, faded, while it is silent. */
import { chart, linear, logarithmic } from "./chart.js";
import { html, show } from "./dom.js";
import { compact, count, microseconds } from "./format.js";
import { ring } from "./ring.js";
import { figures, pill } from "./summary.js";
import { keyspaceTable, nodeTable } from "./tables.js";
import { Traffic } from "./traffic.js";

const POLL_MS = 1000;
const PATIENCE_MS = 8000;
/** `fetch` refuses an address with a password in it, which the page's own may have. */
const SOURCE = new URL("status.json", location.origin + location.pathname);

const CHARTS = {
  throughput: {
    title: "Throughput",
    series: [{ field: "perSecond", label: "ops/s", tone: "good" }],
    scale: linear,
    format: count,
    tick: compact,
  },
  latency: {
    title: "Latency",
    series: [
      { field: "p50Us", label: "median", tone: "good" },
      { field: "p99Us", label: "99th percentile", tone: "busy" },
    ],
    scale: logarithmic,
    format: microseconds,
  },
};

const traffic = new Traffic();
const main = document.querySelector("main");
let heardAt = null;

function showHealth(health) {
  document.title = `${health} · Weft`;
  show("health", pill(health));
  main.classList.toggle("stale", health === "unknown");
}

function render({ status, layout, latencyBoundsUs, atMs }) {
  heardAt = new Date();
  main.hidden = false;
  traffic.add(atMs, status.nodes, latencyBoundsUs);
  showHealth(status.health);
  show("trouble");
  const [leader] = status.coordinators;
  const coordinator = leader ? `${leader.address} (${leader.version})` : "unreachable";
  show(
    "origin",
    `map ${status.epoch} · feature level ${status.level} · coordinator ${coordinator}`,
  );
  show("warnings", ...status.warnings.map((warning) => html("p", "notice warn", warning)));
  show("figures", ...figures(status));
  show("ring", ring(status, layout));
  show("keyspaces", keyspaceTable(status));
  show("nodes", nodeTable(status, traffic.rates));
  for (const [id, options] of Object.entries(CHARTS)) {
    const width = Math.max(240, document.getElementById(id).clientWidth - 36);
    show(id, ...chart(options, { points: traffic.points, nowMs: atMs, width }));
  }
}

function showTrouble(cause) {
  showHealth("unknown");
  const age = heardAt === null ? "" : ` Below is the state at ${heardAt.toLocaleTimeString()}.`;
  const text = `${location.host} ${cause}.${age} Any other node's page shows the same cluster.`;
  show("trouble", html("p", "notice bad", text));
}

async function load() {
  try {
    const response = await fetch(SOURCE, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return await response.json();
    showTrouble(`says: ${(await response.text()).trim()}`);
  } catch {
    showTrouble("does not answer");
  }
  return null;
}

async function poll() {
  const snapshot = await load();
  setTimeout(poll, POLL_MS);
  if (snapshot !== null) render(snapshot);
}

poll();
