/** The tables of keyspaces and nodes. */
import { bar, html } from "./dom.js";
import { bytes, count, counted, percent } from "./format.js";

export const NODE_TONES = {
  up: "good",
  slow: "warn",
  down: "bad",
  draining: "busy",
  idle: "quiet",
};
const UNKNOWN = "–";

export function stateOf({ state, slow }) {
  return slow && state === "up" ? "slow" : state;
}

/** Each column is `[title, class, cell of an item]`. */
function table(items, columns) {
  const row = (item) =>
    html("tr", "", ...columns.map(([, kind, cell]) => html("td", kind, cell(item))));
  return html(
    "table",
    "",
    html("thead", "", html("tr", "", ...columns.map(([title, kind]) => html("th", kind, title)))),
    html("tbody", "", ...items.map(row)),
  );
}

export function keyspaceTable({ keyspaces, coordinator }) {
  const more = ({ undercounted }) => undercounted ? "+" : "";
  const reported = (cell) => coordinator === null ? () => UNKNOWN : cell;
  return table(keyspaces, [
    ["Name", "name", ({ name }) => name],
    ["Tier", "", tier],
    ["Tolerates", "", tolerance],
    ["Keys", "number", reported((one) => count(one.keys) + more(one))],
    ["Payload", "number", reported((one) => bytes(one.payloadBytes) + more(one))],
    ["Stored", "number", reported(stored)],
    ["Against three copies", "", reported(saving)],
  ]);
}

function tier(keyspace) {
  const { reshape } = keyspace;
  if (reshape === undefined) return shape(keyspace);
  const { goal, done, turnedBack } = reshape;
  const way = `${percent(Math.min(done, 0.99))} ${turnedBack ? "turned back" : "reshaped"} to `;
  const detail = goal.partitions === keyspace.partitions
    ? []
    : [counted(goal.partitions, "partition")];
  const next = html(
    "div",
    "",
    html("span", "dot busy", way),
    shape({ ...keyspace, ...goal }, detail),
  );
  return html("div", "", shape(keyspace), next);
}

function shape({ tier, data, tolerate, persist, backups }, detail = []) {
  const notes = [tier === "replicate" ? `×${tolerate + 1}` : `${data}+${tolerate}`, ...detail];
  if (backups === "disk") notes.push("backups on disk");
  if (persist !== "off") notes.push(`persists ${persist}`);
  return html("span", "", `${tier} `, html("span", "muted", notes.join(", ")));
}

function tolerance({ tolerates, tolerate, unavailablePartitions, partitions, reshape }) {
  if (unavailablePartitions > 0) {
    const of = reshape ? "" : ` of ${partitions}`;
    return html("span", "dot bad", `${unavailablePartitions}${of} partitions down`);
  }
  return html(
    "span",
    `dot ${tolerates < tolerate ? "warn" : "good"}`,
    `${tolerates} of ${tolerate}`,
  );
}

function stored({ storedBytes, skewBytes, skewed }) {
  if (!skewed) return bytes(storedBytes);
  return html("span", "dot warn", `${bytes(storedBytes)}, ${bytes(skewBytes)} of it from skew`);
}

function saving({ payloadBytes, storedBytes, undercounted }) {
  if (payloadBytes === 0 || undercounted) return UNKNOWN;
  const share = storedBytes / (3 * payloadBytes);
  if (share >= 1) return html("span", "gauge", bar(1, "quiet"), `${share.toFixed(2)}× as much`);
  const saved = `${percent(1 - share)} saved, ${bytes(3 * payloadBytes - storedBytes)}`;
  return html("span", "gauge", bar(share, "good"), saved);
}

export function nodeTable({ nodes, coordinator }, rates) {
  const byAddress = (a, b) => a.address.localeCompare(b.address, "en", { numeric: true });
  return table(nodes.toSorted(byAddress), [
    ["Address", "name", ({ address }) => address],
    ["State", "", (node) => html("span", `dot ${NODE_TONES[stateOf(node)]}`, stateOf(node))],
    ["Version", "", ({ version }) => version ?? UNKNOWN],
    ["Zone", "", ({ zone }) => zone || UNKNOWN],
    ["Primaries", "number", ({ primaries }) => count(primaries)],
    ["Backups", "number", ({ backups }) => count(backups)],
    ["Ops/s", "number", ({ address }) => rates.has(address) ? count(rates.get(address)) : UNKNOWN],
    [
      "Memory",
      "",
      (node) => coordinator === null || node.state === "down" ? UNKNOWN : memory(node),
    ],
  ]);
}

function memory({ memoryBytes, maxMemoryBytes }) {
  const share = memoryBytes / maxMemoryBytes;
  const text = `${bytes(memoryBytes)} of ${bytes(maxMemoryBytes)}`;
  return html("span", "gauge", bar(share, share > 0.8 ? "warn" : "busy"), text);
}
