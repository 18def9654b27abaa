/** How soon and how cheaply the cluster gets over a failure. Each part's header gives its method. */
import type { Benchmark } from "./figure.ts";
import { measureFailover } from "./healing/failover.ts";
import { measureFirstRead } from "./healing/first_read.ts";
import { measureRebuild } from "./healing/rebuild.ts";

export const measure: Benchmark = async (options) => [
  ...await measureFailover(options),
  ...await measureFirstRead(options),
  ...await measureRebuild(options),
];
