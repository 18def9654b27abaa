/** Samples every node at once, and adds up what each one's own clients have asked for. */
import { Buffer } from "node:buffer";
import { HOT_KEYS_MAX, type SampleResult } from "../../protocol/inspect.ts";
import { type CommandTime, type FailureCounts, slowestOf } from "../../protocol/traffic.ts";
import type { NodeEntry } from "../placement/map.ts";
import { partitionServing } from "../placement/public_map.ts";
import { slotOf } from "../placement/slots.ts";
import { sumTraffic } from "../status/recent_traffic.ts";
import { isFault, type Survey, type SurveyTask } from "./survey.ts";

/** A node keeps a sample for so much longer than it should last, since another may be slow to answer. */
const GRACE_MS = 15_000;
/** A key may be hot in sum and near the top on no node, so each node lists more than is wanted. */
const LISTED_FACTOR = 20;

export interface HotKey {
  keyspace: string;
  key: Uint8Array;
  /** The node that leads it. */
  node: string;
  readsPerSecond: number;
  writesPerSecond: number;
}

export interface ClusterTraffic {
  operationsPerSecond: number;
  /** The share of operations that failed. Null if there were none. */
  errorRate: number | null;
  failures: FailureCounts;
  /** The share of reads that found their key. Null if there were none. */
  hitRate: number | null;
}

export interface HotKeysReport {
  /** Of every keyspace, as are the commands. */
  traffic: ClusterTraffic;
  slowestCommands: CommandTime[];
  keys: HotKey[];
  sampledNodes: number;
  /** What their clients asked for is in none of the above. */
  leftOut: { node: string; reason: string }[];
}

/** Adds the keyspaces that may not be read to `denied`. */
export function* findHotKeys(
  survey: Survey,
  { keyspaces, count, ms }: { keyspaces: number[]; count: number; ms: number },
  denied: Set<number>,
): SurveyTask<HotKeysReport> {
  const leftOut: HotKeysReport["leftOut"] = [];
  const sampled: NodeEntry[] = [];
  const results: SampleResult[] = [];
  const { nodes } = survey;
  const start = { command: "start-sample", keyspaces, limitMs: ms + GRACE_MS } as const;
  for (const [at, reply] of (yield* survey.ask(nodes.map((node) => [node, start]))).entries()) {
    if (isFault(reply)) leftOut.push({ node: nodes[at].address, reason: reply.reason });
    else {
      sampled.push(nodes[at]);
      for (const id of reply.denied) denied.add(id);
    }
  }
  if (sampled.length > 0 && keyspaces.some((id) => !denied.has(id))) yield ms;
  const listed = Math.min(HOT_KEYS_MAX, LISTED_FACTOR * count);
  const end = { command: "end-sample", count: listed } as const;
  for (const [at, reply] of (yield* survey.ask(sampled.map((node) => [node, end]))).entries()) {
    if (isFault(reply)) leftOut.push({ node: sampled[at].address, reason: reply.reason });
    else results.push(reply);
  }
  yield* survey.refresh();
  for (const { id, address } of survey.nodes) {
    const isKnown = nodes.some((node) => node.id === id || node.address === address);
    if (!isKnown) leftOut.push({ node: address, reason: "joined during the sample" });
  }
  return {
    traffic: trafficOf(results),
    slowestCommands: slowestOf(results.flatMap(({ commands }) => commands)),
    keys: mergeKeys(survey, results).slice(0, count),
    sampledNodes: results.length,
    leftOut,
  };
}

function mergeKeys(survey: Survey, results: SampleResult[]): HotKey[] {
  const merged = new Map<string, HotKey>();
  for (const result of results) {
    for (const { keyspace: id, key: name, reads, writes } of result.keys) {
      const keyspace = survey.keyspaces.find((one) => one.id === id);
      if (keyspace === undefined) continue;
      let hot = merged.get(`${id} ${name}`);
      if (hot === undefined) {
        const key = Buffer.from(name, "base64");
        const { address } = survey.leaderOf(partitionServing(keyspace, slotOf(key, 0, key.length)));
        hot = {
          keyspace: keyspace.name,
          key,
          node: address,
          readsPerSecond: 0,
          writesPerSecond: 0,
        };
        merged.set(`${id} ${name}`, hot);
      }
      hot.readsPerSecond += perSecond(reads, result);
      hot.writesPerSecond += perSecond(writes, result);
    }
  }
  const rateOf = (key: HotKey) => key.readsPerSecond + key.writesPerSecond;
  return [...merged.values()].sort((a, b) => rateOf(b) - rateOf(a));
}

function trafficOf(results: SampleResult[]): ClusterTraffic {
  const { perSecond, requests, failed, failures, reads, hits } = sumTraffic(
    results.map(({ traffic }) => traffic),
  );
  return {
    operationsPerSecond: perSecond,
    errorRate: requests === 0 ? null : failed / requests,
    failures,
    hitRate: reads === 0 ? null : hits / reads,
  };
}

function perSecond(count: number, { traffic }: SampleResult): number {
  return count * 1000 / Math.max(1, traffic.spanMs);
}
