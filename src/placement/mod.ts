/** Where keys and roles belong: slots, the ring, the planner and the map. */
export { checkCubePlace } from "./cube.ts";
export * from "./map.ts";
export { type PlannedKeyspace, type PlannedNode, planSeats } from "./planner.ts";
export { neighboursOf } from "./ring.ts";
export { firstSlotOf, partitionOfSlot, SLOT_COUNT, slotOf } from "./slots.ts";
export * from "./tolerance.ts";
