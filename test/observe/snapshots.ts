/** Made-up answers of `/status.json`, for what real nodes would take too long to show. */
import type { ClusterStatus, KeyspaceStatus, NodeStatus } from "../../protocol/admin.ts";
import type { NodeTraffic } from "../../protocol/traffic.ts";
import type { GroupState, PageSnapshot } from "../../src/observe/page/snapshot.ts";

const MIB = 2 ** 20;

export function nodeStatus(address: string, fields: Partial<NodeStatus> = {}): NodeStatus {
  return {
    address,
    version: "0.2.0",
    supportedLevel: 6,
    state: "up",
    pid: 1,
    zone: "",
    primaries: 51,
    backups: 102,
    memoryBytes: 300 * MIB,
    maxMemoryBytes: 1024 * MIB,
    operations: 0,
    latency: [0, 0, 0],
    clockSkewMs: 0,
    ...fields,
  };
}

export function nodeTraffic(fields: Partial<NodeTraffic> = {}): NodeTraffic {
  const counts = { failures: {}, hits: 0, misses: 0 };
  const recent = { spanMs: 10_000, operations: 0, ...counts };
  const lists = { keyspaces: [], slowestCommands: [] };
  return { startedAtMs: 1, countedMs: 0, ...counts, recent, ...lists, ...fields };
}

export function keyspaceStatus(name: string, fields: Partial<KeyspaceStatus> = {}): KeyspaceStatus {
  return {
    name,
    number: 0,
    tier: "hybrid",
    data: 3,
    partitions: 48,
    persist: "off",
    backups: "memory",
    tolerate: 2,
    minBackups: 0,
    evict: "none",
    multiPerKey: false,
    tolerates: 2,
    unavailablePartitions: 0,
    unavailableShare: 0,
    keys: 100_000,
    payloadBytes: 100 * MIB,
    storedBytes: 180 * MIB,
    undercounted: false,
    ...fields,
  };
}

export function snapshotOf(fields: Partial<ClusterStatus>, atMs = 0): PageSnapshot {
  const coordinator = { address: "10.0.0.9:1599", version: "0.2.0", supportedLevel: 6 };
  const status: ClusterStatus = {
    epoch: 7,
    level: 6,
    health: "healthy",
    coordinator: coordinator.address,
    coordinators: [coordinator],
    nodes: [1, 2, 3, 4, 5].map((host) => nodeStatus(`10.0.0.${host}:1600`)),
    keyspaces: [keyspaceStatus("default")],
    repair: null,
    problems: [],
    warnings: [],
    ...fields,
  };
  const keyspaces = status.keyspaces.map(({ name, tolerates, tolerate }) => (
    { name, groups: Array<GroupState>(16).fill(tolerates < tolerate ? "reduced" : "whole") }
  ));
  const layout = { ring: status.nodes.map(({ address }) => address), keyspaces };
  return { status, layout, latencyBoundsUs: [100, 200], atMs, version: "0.2.0" };
}
