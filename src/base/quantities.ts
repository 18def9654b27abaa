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
