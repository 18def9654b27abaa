/** A keyspace's entry in the status, and its problems that fail no request. */
import type { KeyspaceStatus, Problem } from "../../protocol/admin.ts";
import { counted, formatSeconds } from "../base/quantities.ts";
import { servingGroups, shapeOf } from "../placement/layouts.ts";
import { countMachines, failureUnit, machineName } from "../placement/machines.ts";
import type { Keyspace, PrimaryRole } from "../placement/map.ts";
import { eligibleNodes } from "../placement/seats.ts";
import { toleranceOf } from "../placement/tolerance.ts";
import type { DescribedKeyspace, Knowledge } from "./knowledge.ts";
import { type Outage, shareOf } from "./outages.ts";
import { problem, WATCH } from "./problems.ts";
import { quoted } from "./summary.ts";

export function describeKeyspace(
  known: Knowledge,
  layouts: readonly Keyspace[],
  outages: Outage[],
): KeyspaceStatus {
  const [{ name, number, tolerate, minBackups, evict, multiPerKey, notify = "" }] = layouts;
  const usage = known.reports.flatMap((report) => report.usage).filter(({ keyspace }) =>
    layouts.some(({ id }) => id === keyspace)
  );
  const total = (field: "keys" | "payloadBytes" | "storedBytes") =>
    usage.reduce((sum, one) => sum + one[field], 0);
  const isCounted = ({ node, term, decoding }: PrimaryRole) =>
    !decoding && (known.reportOf(node)?.epoch ?? -1) >= term;
  let weakest = tolerate;
  let undercounted = usage.some(({ partial }) => partial);
  for (const layout of layouts) {
    for (const group of servingGroups(layout)) {
      weakest = Math.min(weakest, toleranceOf(layout, group, known.isAvailable, known.machineOf));
      undercounted ||= !group.primaries.every(isCounted);
    }
  }
  return {
    name,
    number,
    ...shapeOf(layouts[0]),
    tolerate,
    minBackups,
    evict,
    multiPerKey,
    notify,
    tolerates: Math.max(0, weakest),
    unavailablePartitions: outages.length,
    unavailableShare: shareOf(outages),
    keys: total("keys"),
    payloadBytes: total("payloadBytes"),
    storedBytes: total("storedBytes"),
    undercounted,
  };
}

export function keyspaceProblems(known: Knowledge, keyspace: DescribedKeyspace): Problem[] {
  return [toleranceProblem, volatilityProblem, expiryProblem]
    .flatMap((find) => find(known, keyspace) ?? []);
}

function toleranceProblem(known: Knowledge, { status }: DescribedKeyspace): Problem | null {
  const { name, data, tolerate, tolerates, unavailablePartitions } = status;
  if (unavailablePartitions > 0) return null;
  const eligible = eligibleNodes(known.map);
  const [machineCount, unit] = [countMachines(eligible), failureUnit(known.map.nodes)];
  if (machineCount < data + tolerate) {
    return problem("too-few-machines", ["keyspace", name], {
      cause: `${name} needs ${counted(data + tolerate, unit)} to tolerate ` +
        `${counted(tolerate, "failure")}, and has ${machineCount}`,
      ...adviseOnMachines(known, status, machineCount - data, unit),
    });
  }
  // A repair is a problem of its own, and restores the tolerance.
  if (tolerates >= tolerate || known.coordinator?.repair) return null;
  return problem("low-tolerance", ["keyspace", name], {
    cause: `${name} survives ${counted(tolerates, "failure")} instead of ${tolerate}, ` +
      "as a node is away or slow",
    advice: "stop no other node until that has passed; watch with",
    command: WATCH,
  });
}

/** To settle for less is the advice only where no node is missing. */
function adviseOnMachines(
  { map }: Knowledge,
  { name, minBackups, reshape }: KeyspaceStatus,
  reachable: number,
  unit: string,
): { advice: string; command?: string } {
  const drained = map.nodes.find(({ state, draining }) => state === "up" && draining);
  if (drained !== undefined) {
    // One node that rejoined alone would be given its whole machine's share.
    const target = unit === "machine"
      ? `--machine ${quoted(machineName(drained))}`
      : quoted(drained.address);
    const command = `weft rejoin ${target}`;
    return { advice: `add a ${unit}, or put a drained ${unit} back to work with`, command };
  }
  if (map.nodes.some(({ state }) => state === "down") || reachable < 0 || reshape) {
    return { advice: `bring back or add a ${unit}` };
  }
  return {
    advice: `add a ${unit}, or settle for less with`,
    command: `weft keyspace set ${name} --tolerate ${reachable}` +
      (minBackups > reachable ? ` --min-backups ${reachable}` : ""),
  };
}

/**
 * Whoever gives every node a data folder expects the keys to outlive a restart, unless they are a
 * cache's. A folder on some nodes alone may be for a coordinator, and allows no persistence.
 */
function volatilityProblem({ map }: Knowledge, { goal, status }: DescribedKeyspace) {
  const { name, persist, evict } = goal;
  const haveFolders = map.nodes.every(({ state, diskId }) =>
    state === "gone" || diskId !== undefined
  );
  if (status.keys === 0 || persist !== "off" || evict === "lru" || !haveFolders) return null;
  return problem("not-persistent", ["keyspace", name], {
    cause: `${name} is not persistent, so a restart of all nodes empties it despite --data-dir`,
    advice: "run",
    command: `weft keyspace set ${name} --persist async`,
  });
}

function expiryProblem({ wallMs }: Knowledge, { goal }: DescribedKeyspace): Problem | null {
  const { name, expiryHeldUntilMs = 0 } = goal;
  if (expiryHeldUntilMs <= wallMs) return null;
  return problem("expiry-held", ["keyspace", name], {
    cause: `no key of ${name} expires, since \`weft import --follow\` holds its expiry`,
    advice: `if that has stopped, the hold ends in ${
      formatSeconds((expiryHeldUntilMs - wallMs) / 1000)
    }`,
  });
}
