/** Sizes and times as people write them. Text that is neither gives NaN. */

const UNIT_MS: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, min: 6e4, h: 36e5, d: 864e5 };

/** Every unit is a power of 1024, with its `i` or without. */
export function bytesOf(text: string): number {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?$/i.exec(text);
  if (match === null) return NaN;
  return Math.floor(Number(match[1]) * 1024 ** " kmgt".indexOf(match[2]?.toLowerCase() ?? " "));
}

export function millisecondsOf(text: string): number {
  const match = /^(\d+(?:\.\d+)?) ?(ms|s|m|min|h|d)$/.exec(text);
  return match === null ? NaN : Math.round(Number(match[1]) * UNIT_MS[match[2]]);
}
