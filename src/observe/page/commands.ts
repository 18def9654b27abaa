/** The table of the slowest commands. It has their names alone, and never a key. */
import type { ClusterStatus } from "../../../protocol/admin.ts";
import { slowestOf } from "../../../protocol/traffic.ts";
import { formatCount, formatMicroseconds } from "../../base/quantities.ts";
import { html } from "./dom.ts";
import { table } from "./table.ts";

const SHOWN_MAX = 5;

/** Null while no command has been timed. */
export function commandTable({ nodes }: ClusterStatus): Element | null {
  const times = nodes.flatMap(({ traffic }) => traffic?.slowestCommands ?? []);
  if (times.length === 0) return null;
  return table("Slowest commands", slowestOf(times, SHOWN_MAX), [
    {
      title: "Command",
      cell: ({ name, protocol }) => html("span", "", `${name} `, html("span", "muted", protocol)),
    },
    { title: "Calls", kind: "number", cell: ({ calls }) => formatCount(calls) },
    { title: "Mean", kind: "number", cell: (one) => formatMicroseconds(one.totalUs / one.calls) },
    { title: "Longest", kind: "number", cell: ({ longestUs }) => formatMicroseconds(longestUs) },
  ]);
}
