/** Every benchmark, in the order of a full run. Each one's file starts with its method. */
import type { Benchmark } from "./figure.ts";

/** The name also marks the place of its tables in the docs. */
export const BENCHMARKS: Record<string, () => Promise<{ measure: Benchmark }>> = {
  "redis": () => import("./redis.ts"),
  "collections:memory": () => import("./collections/memory.ts"),
  "collections:speed": () => import("./collections/speed.ts"),
  "collections:scale": () => import("./collections/scale.ts"),
  "applications:bullmq": () => import("./applications/bullmq.ts"),
  "applications:limiter": () => import("./applications/limiter.ts"),
  "applications:latency": () => import("./applications/latency.ts"),
  "applications:strings": () => import("./applications/strings.ts"),
  "cores": () => import("./cores.ts"),
  "forwarding": () => import("./forwarding.ts"),
  "peers": () => import("./peers.ts"),
  "tiers": () => import("./tiers.ts"),
  "client": () => import("./client.ts"),
  "memory": () => import("./memory.ts"),
  "headroom": () => import("./headroom.ts"),
  "plan": () => import("./plan.ts"),
  "eviction": () => import("./eviction.ts"),
  "scale": () => import("./scale.ts"),
  "healing:failover": () => import("./healing/failover.ts"),
  "healing:first_read": () => import("./healing/first_read.ts"),
  "healing:rebuild": () => import("./healing/rebuild.ts"),
  "many_groups": () => import("./many_groups.ts"),
  "saturation": () => import("./saturation.ts"),
  "slow_node": () => import("./slow_node.ts"),
  "degraded": () => import("./degraded.ts"),
  "reshape": () => import("./reshape.ts"),
  "persistence": () => import("./persistence.ts"),
  "import": () => import("./import.ts"),
  "disk_backups": () => import("./disk_backups.ts"),
  "follow": () => import("./follow.ts"),
  "cube": () => import("./cube.ts"),
  "placement": () => import("./placement.ts"),
  "coding": () => import("./coding.ts"),
};

/** `healing` stands for every `healing:PART`. */
export function benchmarksNamed(word: string): string[] {
  return Object.keys(BENCHMARKS).filter((name) => name === word || name.startsWith(`${word}:`));
}
