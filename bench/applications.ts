/** What job queues, locks and limiters need, and what it costs others. Each part's file has its method. */
import { measureBullMq } from "./applications/bullmq.ts";
import { measureLatency } from "./applications/latency.ts";
import { measureLimiter } from "./applications/limiter.ts";
import { measureStrings } from "./applications/strings.ts";
import type { Benchmark } from "./figure.ts";

export const parts: Record<string, Benchmark> = {
  bullmq: measureBullMq,
  limiter: measureLimiter,
  latency: measureLatency,
  strings: measureStrings,
};

export const measure: Benchmark = async (options) => {
  const figures = [];
  for (const part of Object.values(parts)) figures.push(...await part(options));
  return figures;
};
