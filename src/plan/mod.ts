/** Works out the memory that a workload takes in each tier, and which tier to choose. */
export { type Advice, advise, type Estimate, type PlanInput } from "./advice.ts";
export { entryBytesOf } from "./stored_item.ts";
