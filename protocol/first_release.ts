/**
 * What messages need only to work with Weft 0.1.0, which knew nothing of versions and levels. Once no
 * cluster may run it, this file goes, and the fields that it fills in become required.
 */
import {
  type AdminFailure,
  type AdminOutcome,
  type AdminReply,
  type AdminRequest,
  clusterFault,
  type ClusterStatus,
  type Problem,
  usageFault,
} from "./admin.ts";
import { NOTIFICATIONS } from "./keyspace_events.ts";
import { describeRelease, type LinkVersions, type Release } from "./release.ts";

const FIRST_RELEASE: Release = { version: "0.1.0", link: { lowest: 1, highest: 1 }, level: 1 };

/** The part of a map that is needed here. */
export interface Members {
  coordinators: string[];
  nodes: { address: string; pid: number; release?: Release }[];
}

/** Its messages name no release. */
export function releaseOf(message: { release?: Release }): Release {
  return message.release ?? FIRST_RELEASE;
}

/** Its hellos name one version, and have 0 in place of the highest. */
export function completeRange(lowest: number, highest: number): LinkVersions {
  return { lowest, highest: highest || lowest };
}

/**
 * Its link carries whole maps only and has no Pause. Its heartbeats give no room, and no pressure above
 * "over".
 */
export function speaksFirstLink({ version }: { version: number }): boolean {
  return version === FIRST_RELEASE.link.highest;
}

export function lacksVersions(status: ClusterStatus): boolean {
  return status.level === undefined;
}

/** Its status has no versions, but its maps keep what newer nodes have said of themselves. */
export function addVersions(status: ClusterStatus, map: Members | null): ClusterStatus {
  if (!lacksVersions(status)) return status;
  const leader = status.coordinator;
  const coordinators = leader === null ? [] : [...new Set([leader, ...map?.coordinators ?? []])];
  return {
    ...status,
    // A node of that release may be answering alone, but no level rises while it is a member.
    level: FIRST_RELEASE.level,
    problems: problemsIn(status),
    keyspaces: status.keyspaces.map((keyspace) => (
      { ...keyspace, unavailableShare: keyspace.unavailablePartitions / keyspace.partitions }
    )),
    coordinators: coordinators.map((address) => (
      { address, ...describeRelease(address === leader ? FIRST_RELEASE : null) }
    )),
    nodes: status.nodes.map((node) => {
      const entry = map?.nodes.findLast(({ address, pid }) =>
        address === node.address && pid === node.pid
      );
      return { ...node, ...describeRelease(entry ? releaseOf(entry) : null), clockSkewMs: null };
    }),
  };
}

/** Its status has only warnings, and none of a node that is down. */
function problemsIn({ health, nodes, warnings }: ClusterStatus): Problem[] {
  const cluster = { type: "cluster", name: "" } as const;
  const unexplained: Problem[] = health === "healthy" ? [] : [{
    kind: "other",
    severity: health === "unavailable" ? "critical" : "warning",
    subject: cluster,
    cause: `the cluster is ${health}`,
    advice: `Weft ${FIRST_RELEASE.version} answers, which says little of why, so watch the tables`,
    command: "weft status --watch",
  }];
  const down = nodes.filter(({ state }) => state === "down").map(({ address }): Problem => ({
    kind: "node-down",
    severity: "warning",
    subject: { type: "node", name: address },
    cause: `node ${address} is down`,
    advice: "start it again, or mend its network",
    command: null,
  }));
  const warned = warnings.map((warning): Problem => {
    const [cause, ...advice] = warning.split("; ");
    return {
      kind: "other",
      severity: "warning",
      subject: cluster,
      cause,
      advice: advice.join("; "),
      command: null,
    };
  });
  return [...unexplained, ...down, ...warned];
}

/** Its coordinator would pass over the setting, and say that all is well. Null if a later one leads. */
export function notificationsFault({ coordinator, coordinators }: ClusterStatus): string | null {
  const leader = coordinators.find(({ address }) => address === coordinator);
  if (leader?.supportedLevel !== FIRST_RELEASE.level) return null;
  return `not applied: feature level ${NOTIFICATIONS.level} is needed for ${NOTIFICATIONS.feature}; ` +
    `first upgrade the coordinator (Weft ${FIRST_RELEASE.version})`;
}

/** Its failures give their outcome only in words. Its clients read the same words in ours. */
export function outcomeOf({ outcome, blame, message }: AdminFailure): AdminOutcome {
  if (outcome !== undefined) return outcome;
  return blame === "usage" || message.startsWith("not applied") ? "not-applied" : "unknown";
}

/** Turns its coordinator's reply into the one that a later coordinator would give. */
export function completeReply(
  request: AdminRequest,
  reply: AdminReply,
  map: Members | null,
): AdminReply {
  if (reply.ok && request.command === "status") {
    return { ok: true, result: addVersions(reply.result as ClusterStatus, map) };
  }
  return reply.ok ? reply : completeFailure(request, reply);
}

/** Its coordinator refuses the commands that came later without saying what to do. */
export function completeFailure(request: AdminRequest, failure: AdminFailure): AdminFailure {
  if (!failure.message.startsWith("unknown")) return failure;
  const remedy = `first upgrade the coordinator (Weft ${FIRST_RELEASE.version})`;
  switch (request.command) {
    case "raise-level":
      return clusterFault(
        "not-applied",
        `feature level ${request.level} is needed for ${request.feature}; ${remedy}`,
      );
    case "hold-expiry":
      return clusterFault("not-applied", `expiry cannot be held yet; ${remedy}`);
    case "create-numbered-keyspace":
    case "open-database":
      return usageFault(`a keyspace's number cannot be chosen yet; ${remedy}`);
    case "reshape-keyspace":
      return clusterFault(
        "not-applied",
        `a keyspace's shape cannot be changed yet; ${remedy}, and then every node`,
      );
    default:
      return failure;
  }
}
