/** The numbers that only the page shows. */
import { formatCount } from "../../base/quantities.ts";

export const UNKNOWN = "–";

export const formatCompact = new Intl.NumberFormat("en", { notation: "compact" }).format;

/** A few requests a minute are not none. */
export function formatRate(perSecond: number): string {
  return perSecond > 0 && perSecond < 1 ? "<1" : formatCount(perSecond);
}

/** Finer near the ends, where 99% and 99.9% are far apart. It never rounds to none or all. */
export function formatPercent(share: number): string {
  if (share > 0 && share < 0.001) return "<0.1%";
  if (share < 1 && share > 0.999) return ">99.9%";
  return `${Number((100 * share).toFixed(share < 0.1 || share > 0.9 ? 1 : 0))}%`;
}

export function formatMicroseconds(us: number): string {
  const [size, unit] = us < 995 ? [1, "µs"] : us < 995e3 ? [1e3, "ms"] : [1e6, "s"];
  return `${Number((us / size).toPrecision(2))} ${unit}`;
}
