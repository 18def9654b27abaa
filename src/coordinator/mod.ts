export { Coordinator, type CoordinatorOptions } from "./coordinator.ts";
export type { Leadership, MapStore } from "./map_store.ts";
