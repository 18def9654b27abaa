/** The YCSB workloads, run against any store that has a driver. `weft bench` is its front. */
export type { Driver } from "./driver.ts";
export { connectMemcached } from "./memcached_driver.ts";
export type { PhaseResult } from "./meter.ts";
export { keyBytesMin } from "./records.ts";
export { connectResp } from "./resp_driver.ts";
export { type PhaseOptions, runPhase, type Workload, WORKLOADS } from "./run.ts";
export { connectX253 } from "./x253_driver.ts";
