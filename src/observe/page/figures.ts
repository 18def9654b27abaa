/** The figures that answer an operator's first questions. */
import type { ClusterStatus, ReshapeStatus } from "../../../protocol/admin.ts";
import {
  counted,
  formatBytes,
  formatCount,
  formatPercent,
  formatSeconds,
} from "../../base/quantities.ts";
import { failureUnit } from "../../placement/machines.ts";
import { describeFailures, recentTrafficOf, type TrafficSum } from "../../status/recent_traffic.ts";
import { describeSaving, formatShare, headlineOf, savingOf } from "../../status/summary.ts";
import { type Content, gauge, html } from "./dom.ts";
import { UNKNOWN } from "./format.ts";
import { sum } from "./traffic.ts";

const RECENTLY = "in the last 10\u00a0s";

export function figures(status: ClusterStatus): Element[] {
  if (status.coordinator === null) {
    const unknown = (title: string) => figure(title, UNKNOWN, "known only to the coordinator");
    return [
      tolerance(status),
      ...["Repair", "Error rate", "Hit rate", "Keys", "Memory"].map(unknown),
    ];
  }
  const recent = recentTrafficOf(status.nodes);
  return [
    tolerance(status),
    repair(status),
    ...recent === null ? uncounted(status) : [errorRate(recent), hitRate(recent)],
    keys(status),
    memory(status),
  ];
}

function figure(title: string, value: Content, detail: string): Element {
  const parts = [html("dt", "", title), html("dd", "value", value), html("dd", "detail", detail)];
  return html("div", `figure ${title.toLowerCase().replace(" ", "-")}`, ...parts);
}

function tolerance(status: ClusterStatus): Element {
  const { tone, survives, text } = headlineOf(status);
  if (tone === "bad") return figure("Tolerance", html("span", "toned bad", "exceeded"), text);
  const unit = failureUnit(status.nodes);
  const value = html("span", tone === "warn" ? "toned warn" : "", counted(survives, unit));
  const hasCaches = survives > 0 &&
    status.keyspaces.some(({ tolerate }) => tolerate === 0);
  const detail = hasCaches
    ? "can fail now, losing only keyspaces set to tolerate 0"
    : "can fail now with nothing lost";
  return figure("Tolerance", value, detail);
}

function repair({ repair, keyspaces }: ClusterStatus): Element {
  if (repair === null) {
    const reshaped = keyspaces.find(({ reshape }) => reshape !== undefined);
    if (reshaped?.reshape) return reshape(reshaped.name, reshaped.reshape);
    const isShort = keyspaces.some((one) =>
      one.tolerates < one.tolerate || one.unavailablePartitions > 0
    );
    return isShort
      ? figure("Repair", "waiting", "nothing can be rebuilt now")
      : figure("Repair", "idle", "no backup is missing");
  }
  const { groupsLeft, groupsTotal, groupsWaiting, bytesPerSecond, secondsLeft } = repair;
  const parts = [`${counted(groupsLeft, "group")} left`, `${formatBytes(bytesPerSecond)}/s`];
  if (groupsWaiting) parts.push(`${formatCount(groupsWaiting)} waiting for memory`);
  if (secondsLeft !== null) parts.push(formatSeconds(secondsLeft));
  return figure("Repair", progress(1 - groupsLeft / groupsTotal), parts.join(" · "));
}

function reshape(name: string, { done, waitsFor, secondsLeft }: ReshapeStatus): Element {
  const parts = [name];
  if (waitsFor !== null) parts.push(`waiting for ${waitsFor}`);
  if (secondsLeft !== null) parts.push(formatSeconds(secondsLeft));
  return figure("Reshape", progress(done), parts.join(" · "));
}

function progress(share: number): Element {
  return gauge(share, "busy", formatProgress(share));
}

/** Work that is still shown has not ended. */
export function formatProgress(share: number): string {
  return formatShare(share < 0.01 ? 0 : Math.min(share, 0.99));
}

function uncounted({ nodes }: ClusterStatus): Element[] {
  const hasReports = nodes.some(({ latency }) => latency.length > 0);
  const reason = hasReports ? "not counted by this release" : "no node has reported";
  return ["Error rate", "Hit rate"].map((title) => figure(title, UNKNOWN, reason));
}

function errorRate({ requests, failed, failures }: TrafficSum): Element {
  if (requests === 0) return figure("Error rate", UNKNOWN, `no requests ${RECENTLY}`);
  const why = failed > 0 ? `: ${describeFailures(failures)}` : "";
  return figure(
    "Error rate",
    html("span", failed > 0 ? "toned bad" : "", formatPercent(failed / requests)),
    `${formatCount(failed)} of ${counted(requests, "request")} ${RECENTLY}${why}`,
  );
}

function hitRate({ reads, hits }: TrafficSum): Element {
  if (reads === 0) return figure("Hit rate", UNKNOWN, `no read answered ${RECENTLY}`);
  const detail = `${formatCount(hits)} of ${counted(reads, "read")} ${RECENTLY}`;
  return figure("Hit rate", formatPercent(hits / reads), detail);
}

function keys({ keyspaces }: ClusterStatus): Element {
  const count = formatCount(sum(keyspaces, "keys"));
  return keyspaces.some(({ undercounted }) => undercounted)
    ? figure("Keys", `${count}+`, "may be too low while partitions are away")
    : figure("Keys", count, `${formatBytes(sum(keyspaces, "payloadBytes"))} of keys and values`);
}

function memory(status: ClusterStatus): Element {
  const saving = savingOf(status);
  const detail = typeof saving === "string" ? `not compared: ${saving}` : describeSaving(saving);
  return figure("Memory", formatBytes(sum(status.keyspaces, "storedBytes")), detail);
}
