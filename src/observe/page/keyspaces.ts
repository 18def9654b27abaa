/** The table of keyspaces. */
import type { ClusterStatus, KeyspaceStatus } from "../../../protocol/admin.ts";
import { counted, formatBytes, formatCount, formatPercent } from "../../base/quantities.ts";
import { describeSaving, formatShare, savingOf } from "../../status/summary.ts";
import { type Content, dot, gauge, html } from "./dom.ts";
import { formatProgress } from "./figures.ts";
import { UNKNOWN } from "./format.ts";
import { table } from "./table.ts";

export function keyspaceTable(status: ClusterStatus, hitRates: Map<string, number>): Element {
  // Only the coordinator hears of sizes. A zero in their place would look like lost data.
  const reported = (cell: (keyspace: KeyspaceStatus) => Content) =>
    status.coordinator === null ? () => UNKNOWN : cell;
  const more = ({ undercounted }: KeyspaceStatus) => undercounted ? "+" : "";
  return table("Keyspaces", status.keyspaces, [
    { title: "Name", cell: ({ name }) => name },
    { title: "Tier", cell: tier },
    { title: "Tolerates", cell: tolerance },
    {
      title: "Hit rate",
      kind: "number",
      cell: ({ name }) => hitRates.has(name) ? formatPercent(hitRates.get(name)!) : UNKNOWN,
    },
    { title: "Keys", kind: "number", cell: reported((one) => formatCount(one.keys) + more(one)) },
    {
      title: "Payload",
      kind: "number",
      cell: reported((one) => formatBytes(one.payloadBytes) + more(one)),
    },
    { title: "Stored", kind: "number", cell: reported(stored) },
    {
      title: "Against whole copies",
      kind: "wide",
      cell: reported((one) => saving(status, one)),
    },
  ]);
}

function tier(keyspace: KeyspaceStatus): Element {
  if (keyspace.reshape === undefined) return shape(keyspace);
  const { goal, done, turnedBack } = keyspace.reshape;
  const way = `${formatProgress(done)} ${turnedBack ? "turned back" : "reshaped"} to `;
  const detail = goal.partitions === keyspace.partitions
    ? []
    : [counted(goal.partitions, "partition")];
  const next = html("div", "", dot("busy", way), shape({ ...keyspace, ...goal }, detail));
  return html("div", "", shape(keyspace), next);
}

function shape({ tier, data, tolerate, persist, backups }: KeyspaceStatus, detail: string[] = []) {
  const notes = [tier === "replicate" ? `×${tolerate + 1}` : `${data}+${tolerate}`, ...detail];
  if (backups === "disk") notes.push("backups on disk");
  if (persist !== "off") notes.push(`persists ${persist}`);
  return html(
    "span",
    "",
    html("span", "whole", tier),
    " ",
    html("span", "muted", notes.join(", ")),
  );
}

function tolerance(keyspace: KeyspaceStatus): Element {
  const { tolerates, tolerate, unavailablePartitions, unavailableShare } = keyspace;
  if (unavailablePartitions > 0) return dot("bad", `${formatShare(unavailableShare)} unavailable`);
  if (tolerate === 0) return dot("quiet", "0, as set");
  return dot(tolerates < tolerate ? "warn" : "good", `${tolerates} of ${tolerate}`);
}

function stored({ storedBytes, skewBytes = 0, skewed }: KeyspaceStatus): Content {
  if (!skewed) return formatBytes(storedBytes);
  const skew = html("div", "", dot("warn", `${formatBytes(skewBytes)} from skew`));
  return html("div", "", formatBytes(storedBytes), skew);
}

function saving(status: ClusterStatus, keyspace: KeyspaceStatus): Element {
  const saving = savingOf(status, [keyspace]);
  if (typeof saving === "string") return html("span", "muted", saving);
  return gauge(saving.ratio, saving.ratio < 1 ? "good" : "quiet", describeSaving(saving));
}
