/** Hashes, lists, sets, sorted sets and streams beside Valkey. Each part's file has its method. */
import { measureMemory } from "./collections/memory.ts";
import { measureScale } from "./collections/scale.ts";
import { measureSpeed } from "./collections/speed.ts";
import type { Benchmark } from "./figure.ts";

export const measure: Benchmark = async ({ quick }) => [
  ...await measureMemory(quick),
  ...await measureSpeed(quick),
  ...await measureScale(quick),
];
