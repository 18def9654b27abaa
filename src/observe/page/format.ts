/** The numbers that only the page shows. */
export { formatPercent, formatRate } from "../../base/quantities.ts";

export const UNKNOWN = "–";

export const formatCompact = new Intl.NumberFormat("en", { notation: "compact" }).format;

export function formatMicroseconds(us: number): string {
  const [size, unit] = us < 995 ? [1, "µs"] : us < 995e3 ? [1e3, "ms"] : [1e6, "s"];
  return `${Number((us / size).toPrecision(2))} ${unit}`;
}
