/** Numbers for people to read. */

export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : plural}`;
}

export function formatBytes(byteCount: number): string {
  if (byteCount < 1024) return `${Math.round(byteCount)} B`;
  const power = Math.min(4, Math.floor(Math.log2(byteCount) / 10));
  return `${(byteCount / 1024 ** power).toFixed(1)} ${"KMGT"[power - 1]}iB`;
}

export function formatSeconds(seconds: number): string {
  const whole = Math.ceil(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor(whole % 3600 / 60)} min`;
}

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
