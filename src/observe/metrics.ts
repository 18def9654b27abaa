/**
 * The metrics. They are read at each scrape from counters that are kept anyway. Those named
 * `weft_cluster_*`, `weft_keyspace_*` and `weft_repair_*` describe the whole cluster, and are alike
 * on every process, so that they outlive any one of them. The rest are this process's own or, with
 * `--cores`, each node's under the label `node`.
 */
import process from "node:process";
import type { ClusterStatus, KeyspaceStatus } from "../../protocol/admin.ts";
import { THIS_RELEASE } from "../../protocol/release.ts";
import { LATENCY_BOUNDS_US } from "../base/latency.ts";
import type { SiblingQuery } from "../frontend/siblings.ts";
import type { NodeStats } from "../node/mod.ts";
import { headlineOf, savingOf } from "../status/summary.ts";
import { Exposition, type Labels, type MetricFamily, type Samples } from "./exposition.ts";
import type { Observed } from "./observed.ts";
import { addTraffic } from "./traffic_metrics.ts";
import { whyNotReady } from "./readiness.ts";

export interface OwnMetrics {
  /** Absent for a coordinator. */
  address?: string;
  families: MetricFamily[];
}

export const OWN_METRICS: SiblingQuery<Observed, null, OwnMetrics> = {
  name: "metrics",
  answer: ownMetrics,
};

function ownMetrics(source: Observed): OwnMetrics {
  const out = new Exposition();
  addProcess(out, source);
  if (source.node !== null) addNode(out, source.node.stats());
  return { address: source.node?.address, families: out.families };
}

/** `siblings` are those of the server's other nodes, and null where it has none. */
export function renderMetrics(
  source: Observed,
  status: ClusterStatus | null,
  siblings: OwnMetrics[] | null = null,
): string {
  const out = new Exposition();
  out.gauge("weft_build_info", "The version and role of this process.", [
    [{ version: THIS_RELEASE.version, role: source.node ? "node" : "coordinator" }, 1],
  ]);
  const isReady = whyNotReady(source, status) === null;
  out.gauge("weft_ready", "1 if it is safe to restart the next node.", Number(isReady));
  for (const { address = "", families } of [ownMetrics(source), ...siblings ?? []]) {
    const labels: Labels = siblings === null ? {} : { node: address };
    out.include(families, labels);
    const limit = status?.nodes.find((node) => node.address === address)?.maxMemoryBytes;
    if (limit === undefined) continue;
    out.gauge("weft_memory_limit_bytes", "The node's --max-memory.", [[labels, limit]]);
  }
  const hasCoordinator = status !== null && status.coordinator !== null;
  out.gauge("weft_coordinator_reachable", "1 if a coordinator answers.", Number(hasCoordinator));
  if (status !== null) addCluster(out, status);
  // Without a coordinator these are unknown, which is not the same as zero.
  if (hasCoordinator) addReported(out, status);
  return out.text;
}

function addProcess(out: Exposition, { connections }: Observed): void {
  const { user, system } = process.cpuUsage();
  out.counter("process_cpu_seconds_total", "User and system time.", (user + system) / 1e6);
  out.gauge("process_resident_memory_bytes", "Resident memory.", process.memoryUsage.rss());
  out.gauge("process_start_time_seconds", "Unix time of the start.", performance.timeOrigin / 1e3);
  out.gauge("weft_connections", "Open client connections.", connections.open);
  out.counter("weft_connections_accepted_total", "Clients let in.", connections.accepted);
  out.counter("weft_connections_refused_total", "Clients over the limit.", connections.refused);
  out.counter("weft_received_bytes_total", "Bytes from clients.", connections.receivedBytes);
  out.counter("weft_sent_bytes_total", "Bytes to clients.", connections.sentBytes);
}

function addNode(out: Exposition, stats: NodeStats): void {
  out.counter("weft_operations_total", "Operations that clients gave this node.", [
    [{ kind: "read" }, stats.reads],
    [{ kind: "write" }, stats.writes],
  ]);
  out.histogram("weft_operation_duration_seconds", "From arrival to answer; sampled.", {
    bounds: LATENCY_BOUNDS_US.map((us) => us / 1e6),
    counts: stats.latency,
    sum: stats.latencySumUs / 1e6,
  });
  out.gauge(
    "weft_memory_bytes",
    "Memory that counts against the limit.",
    Object.entries(stats.memory).map(([purpose, bytes]) => [{ purpose }, bytes]),
  );
  out.counter("weft_forwarded_total", "Operations passed to another node.", stats.forwarded);
  out.counter("weft_errors_total", "Operations that the cluster could not serve.", stats.errors);
  addTraffic(out, stats.traffic);
  out.counter("weft_evicted_keys_total", "Keys evicted for room.", stats.evictedKeys);
  out.counter("weft_expired_keys_total", "Keys removed on expiry.", stats.expiredKeys);
  out.counter("weft_pubsub_dropped_total", "Messages dropped for room.", stats.droppedMessages);
  out.counter("weft_fetched_bytes_total", "Bytes fetched to rebuild or move.", stats.repairBytes);
}

function addCluster(out: Exposition, status: ClusterStatus): void {
  out.gauge("weft_cluster_epoch", "The number of the map.", status.epoch);
  out.gauge("weft_cluster_feature_level", "The feature level in use.", status.level);
  out.gauge(
    "weft_cluster_health",
    "1 for the present state.",
    ["healthy", "degraded", "unavailable"].map((state) => [{ state }, +(status.health === state)]),
  );
  out.gauge(
    "weft_cluster_nodes",
    "Nodes in each state.",
    ["up", "down", "draining", "idle"].map((state) => [
      { state },
      status.nodes.filter((node) => node.state === state).length,
    ]),
  );
  out.gauge(
    "weft_cluster_node_slow",
    "1 for a node that is marked slow.",
    status.nodes.map(({ address, slow }) => [{ node: address }, slow ? 1 : 0]),
  );
  out.gauge("weft_cluster_warnings", "Warnings in `weft status`.", status.warnings.length);
  out.gauge("weft_cluster_problem", "1 for each problem in `weft status`.", problemSamples(status));
  out.gauge(
    "weft_cluster_tolerance_left",
    "Machine failures that all keyspaces survive now, but for those set to tolerate none.",
    headlineOf(status).survives,
  );
  out.gauge(
    "weft_keyspace_info",
    "Each keyspace's settings.",
    status.keyspaces.map(({ name, tier, data, persist, backups }) => [
      { keyspace: name, tier, data: `${data}`, persist, backups },
      1,
    ]),
  );
  const each = byKeyspace(status);
  out.gauge("weft_keyspace_tolerance", "Failures that it is set to survive.", each("tolerate"));
  out.gauge("weft_keyspace_tolerance_left", "Failures that it survives now.", each("tolerates"));
  out.gauge(
    "weft_keyspace_unavailable_partitions",
    "Partitions that cannot be served.",
    each("unavailablePartitions"),
  );
  out.gauge(
    "weft_keyspace_unavailable_ratio",
    "The share of its keys that cannot be read.",
    each("unavailableShare"),
  );
  out.gauge(
    "weft_keyspace_reshaping",
    "1 while it is being reshaped.",
    status.keyspaces.map(({ name, reshape }) => [{ keyspace: name }, reshape ? 1 : 0]),
  );
  out.gauge(
    "weft_keyspace_reshape_done_ratio",
    "The share of its slots that have the shape last asked for.",
    status.keyspaces.map(({ name, reshape }) => [{ keyspace: name }, reshape?.done ?? 1]),
  );
}

function addReported(out: Exposition, status: ClusterStatus): void {
  out.gauge(
    "weft_cluster_clock_skew_seconds",
    "How far each node's clock is ahead of the cluster's; NaN where unknown.",
    status.nodes.map((
      { address, clockSkewMs },
    ) => [{ node: address }, (clockSkewMs ?? NaN) / 1000]),
  );
  out.gauge(
    "weft_repair_missing_bytes",
    "How much higher a memory limit each node needs for its repairs and moves.",
    status.nodes.map(({ address, missingBytes = 0 }) => [{ node: address }, missingBytes]),
  );
  const each = byKeyspace(status);
  out.gauge("weft_keyspace_keys", "Keys held.", each("keys"));
  out.gauge("weft_keyspace_payload_bytes", "Keys and values, counted once.", each("payloadBytes"));
  out.gauge("weft_keyspace_stored_bytes", "Memory taken on all nodes.", each("storedBytes"));
  out.gauge(
    "weft_keyspace_undercounted",
    "1 while its keys and payload may be counted too low.",
    status.keyspaces.map(({ name, undercounted }) => [{ keyspace: name }, +undercounted]),
  );
  out.gauge(
    "weft_keyspace_copies_ratio",
    "Memory taken over that of whole copies with the same tolerance; NaN where that would mislead.",
    status.keyspaces.map((keyspace) => {
      const saving = savingOf(status, [keyspace]);
      return [{ keyspace: keyspace.name }, typeof saving === "string" ? NaN : saving.ratio];
    }),
  );
  out.gauge(
    "weft_keyspace_skew_bytes",
    "Parity that uneven partitions add; NaN where unknown.",
    status.keyspaces.map(({ name, skewBytes = NaN }) => [{ keyspace: name }, skewBytes]),
  );
  out.gauge(
    "weft_keyspace_skewed",
    "1 while that is much of what coding would save.",
    status.keyspaces.map(({ name, skewed }) => [{ keyspace: name }, skewed ? 1 : 0]),
  );
  out.gauge(
    "weft_keyspace_reshape_waiting",
    "1 for what its reshape waits for.",
    status.keyspaces.flatMap(({ name, reshape }) =>
      ["nodes", "memory", "repair"].map((cause): [Labels, number] => [
        { keyspace: name, cause },
        +(reshape?.waitsFor === cause),
      ])
    ),
  );
  const { groupsLeft = 0, groupsTotal = 0, bytesPerSecond = 0, secondsLeft = 0 } = status.repair ??
    {};
  out.gauge("weft_repair_groups_left", "Groups yet to be rebuilt or moved.", groupsLeft);
  out.gauge("weft_repair_groups", "Groups in the present repair, done or not.", groupsTotal);
  out.gauge("weft_repair_bytes_per_second", "The pace of the present repair.", bytesPerSecond);
  out.gauge("weft_repair_left_seconds", "An estimate; NaN until there is one.", secondsLeft ?? NaN);
}

/** The warnings of Weft 0.1.0 all have the same labels, and a series may occur only once. */
function problemSamples({ problems }: ClusterStatus): Samples {
  const all = problems.map(({ kind, severity, subject }) => (
    { kind, severity, subject_type: subject.type, subject: subject.name }
  ));
  return [...new Map(all.map((labels) => [JSON.stringify(labels), labels])).values()]
    .map((labels) => [labels, 1]);
}

type Quantity = {
  [F in keyof KeyspaceStatus]-?: KeyspaceStatus[F] extends number ? F : never;
}[keyof KeyspaceStatus];

function byKeyspace({ keyspaces }: ClusterStatus): (field: Quantity) => Samples {
  return (field) => keyspaces.map((keyspace) => [{ keyspace: keyspace.name }, keyspace[field]]);
}
