/** Works out the memory that a workload or real data takes in each tier, and which tier to choose. */
export {
  type Advice,
  advise,
  type ClusterPlan,
  type Estimate,
  type PlanInput,
  type TierChoice,
} from "./advice.ts";
export { Inventory, type Obstacle } from "./inventory.ts";
export { surveyDump } from "./sources/dump.ts";
export { type Findings, SourceScope } from "./sources/findings.ts";
export { DEFAULT_SAMPLE_KEYS, surveyRedis } from "./sources/live.ts";
export { entryBytesOf } from "./stored_item.ts";
