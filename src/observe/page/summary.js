/** The health, and the four figures that answer an operator's first questions. */
import { bar, html } from "./dom.js";
import { bytes, count, counted, percent, seconds } from "./format.js";

const HEALTH_TONES = { healthy: "good", degraded: "warn", unavailable: "bad", unknown: "quiet" };

export function pill(health) {
  return html("span", `pill dot ${HEALTH_TONES[health]}`, health);
}

export function figures(status) {
  const total = (field) => status.keyspaces.reduce((sum, keyspace) => sum + keyspace[field], 0);
  if (status.coordinator === null) {
    const unknown = (title) => figure(title, "–", "known only to the coordinator");
    return [tolerance(status), ...["Repair", "Keys", "Memory"].map(unknown)];
  }
  const [payloadBytes, storedBytes] = [total("payloadBytes"), total("storedBytes")];
  if (status.keyspaces.some(({ undercounted }) => undercounted)) {
    return [
      tolerance(status),
      repair(status),
      figure("Keys", `${count(total("keys"))}+`, "the rest are counted once rebuilt"),
      figure("Memory", bytes(storedBytes), "on the nodes that are up"),
    ];
  }
  const savedBytes = 3 * payloadBytes - storedBytes;
  const comparison = savedBytes > 0
    ? `${percent(savedBytes / (3 * payloadBytes))} less than three copies`
    : `three bare copies would take ${bytes(3 * payloadBytes)}`;
  return [
    tolerance(status),
    repair(status),
    figure("Keys", count(total("keys")), `${bytes(payloadBytes)} of keys and values`),
    figure("Memory", bytes(storedBytes), payloadBytes === 0 ? "nothing is stored yet" : comparison),
  ];
}

function figure(title, value, ...detail) {
  const parts = [html("h2", "", title), html("b", "", value), html("div", "muted", ...detail)];
  return html("section", `figure ${title.toLowerCase()}`, ...parts);
}

function tolerance({ keyspaces }) {
  const lost = keyspaces.reduce((sum, keyspace) => sum + keyspace.unavailablePartitions, 0);
  if (lost > 0 || keyspaces.length === 0) {
    const detail = lost > 0 ? `${counted(lost, "partition")} unavailable` : "no node has joined";
    return figure("Tolerance", html("span", "toned bad", "exhausted"), detail);
  }
  const least = Math.min(...keyspaces.map(({ tolerates }) => tolerates));
  const isShort = keyspaces.some(({ tolerates, tolerate }) => tolerates < tolerate);
  const value = html("span", isShort ? "toned warn" : "", counted(least, "node"));
  return figure("Tolerance", value, "can fail now with nothing lost");
}

function reshape({ name, reshape: { done, waitsFor, secondsLeft } }) {
  const parts = [name];
  if (waitsFor !== null) parts.push(`waiting for ${waitsFor}`);
  if (secondsLeft !== null) parts.push(seconds(secondsLeft));
  const value = html("span", "gauge", percent(Math.min(done, 0.99)), bar(done, "busy"));
  return figure("Reshape", value, parts.join(" · "));
}

function repair({ repair, health, keyspaces }) {
  const reshaped = keyspaces.find((keyspace) => keyspace.reshape !== undefined);
  if (repair === null && reshaped !== undefined) return reshape(reshaped);
  if (repair === null) {
    return figure(
      "Repair",
      "idle",
      health === "healthy" ? "nothing to do" : "nothing can be moved",
    );
  }
  const { groupsLeft, groupsTotal, groupsWaiting, bytesPerSecond, secondsLeft } = repair;
  const share = 1 - groupsLeft / groupsTotal;
  const parts = [`${counted(groupsLeft, "group")} left`, `${bytes(bytesPerSecond)}/s`];
  if (groupsWaiting > 0) parts.push(`${groupsWaiting} waiting for memory`);
  if (secondsLeft !== null) parts.push(seconds(secondsLeft));
  const value = html("span", "gauge", percent(Math.min(share, 0.99)), bar(share, "busy"));
  return figure("Repair", value, parts.join(" · "));
}
