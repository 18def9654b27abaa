/** What keeps the status true. */
import { type Bug, RANDOM_RUN } from "./plant.ts";

export const STATUS_BUGS: Bug[] = [
  {
    rule: "a lost group's live primaries count as unavailable",
    file: "status/outages.ts",
    text: "!membersOf(group).every(isPresent)",
    replacement: "!isPresent(node)",
    caughtBy: RANDOM_RUN,
  },
  {
    rule: "a node that has restarted is not waited for",
    file: "status/outages.ts",
    text: 'node.state === "up" || mayReturn(layout, node)',
    replacement: "true",
    caughtBy: "tells a wait from a loss",
  },
  {
    rule: "a node that may return is waited for",
    file: "status/outages.ts",
    text: " || mayReturn(layout, node)",
    replacement: "",
    caughtBy: RANDOM_RUN,
  },
  {
    rule: "a map that has not reached every node is a problem",
    file: "status/cluster.ts",
    text: "    ...laggards,\n",
    replacement: "",
    caughtBy: RANDOM_RUN,
  },
  {
    rule: "a node that only the coordinator cannot hear is not away",
    file: "status/outages.ts",
    text: "known.reportOf(id) !== null",
    replacement: "isAvailable(id)",
    caughtBy: "only the coordinator cannot hear",
  },
  {
    rule: "a restarted node's folder counts towards a return",
    file: "status/outages.ts",
    text: 'if (layout.persist === "off") return undefined;',
    replacement: "return undefined;",
    caughtBy: "waits for the folders of a persistent keyspace",
  },
  {
    rule: "a dead node's partitions stall without a coordinator",
    file: "status/knowledge.ts",
    text: "!coordinator || coordinator.awaited.length > 0 || coordinator.isStoreStuck",
    replacement: "false",
    caughtBy: "stalls without a coordinator",
  },
  {
    rule: "a seal stalls without a coordinator",
    file: "status/outages.ts",
    text: "if (batch?.seal === undefined) return false;",
    replacement: "if (batch?.seal !== -1) return false;",
    caughtBy: "what a seal holds",
  },
  {
    rule: "a node is full once it has refused an ordinary write",
    file: "status/refusals.ts",
    text: "report.roomBytes < neededBytes",
    replacement: "report.roomBytes < CHUNK_BYTES",
    caughtBy: "full node that refuses 60000",
  },
  {
    rule: "a cache does not make a node full",
    file: "status/refusals.ts",
    text: "report.roomBytes < neededBytes",
    replacement: "report.full",
    caughtBy: "full cache for healthy",
  },
  {
    rule: "a count is marked until the new primary has surveyed its partition",
    file: "status/keyspaces.ts",
    text: "usage.some(({ partial }) => partial)",
    replacement: "false",
    caughtBy: "marks every count",
  },
  {
    rule: "a count is marked until the new primary has reported",
    file: "status/keyspaces.ts",
    text: ">= term",
    replacement: ">= 0",
    caughtBy: "marks every count",
  },
];
