/** Numbers for people to read. */

export const count = new Intl.NumberFormat("en", { maximumFractionDigits: 0 }).format;
export const compact = new Intl.NumberFormat("en", { notation: "compact" }).format;
export const percent = new Intl.NumberFormat("en", { style: "percent" }).format;

export function counted(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

export function bytes(number) {
  if (number < 1024) return `${Math.round(number)} B`;
  const power = Math.min(4, Math.floor(Math.log2(number) / 10));
  return `${(number / 1024 ** power).toFixed(1)} ${"KMGT"[power - 1]}iB`;
}

export function microseconds(us) {
  const [size, unit] = us < 1e3 ? [1, "µs"] : us < 1e6 ? [1e3, "ms"] : [1e6, "s"];
  return `${Number((us / size).toPrecision(2))} ${unit}`;
}

export function seconds(number) {
  return number < 120 ? `${number} s` : `${Math.ceil(number / 60)} min`;
}
