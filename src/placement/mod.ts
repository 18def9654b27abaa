/** Where keys and roles belong: slots, the ring, the planner and the map. */
export * from "./map.ts";
export { type PlannedKeyspace, type PlannedNode, planSeats } from "./planner.ts";
export * from "./tolerance.ts";
