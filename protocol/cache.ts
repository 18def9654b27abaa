/** What a node and a caching client must agree on. */

/** In an invalidation, stands for every key of the keyspace. */
export const ALL_KEYS = 0xffffffff;

/** Invalidations name keys by this: 32-bit FNV-1a, cut to its low 30 bits. */
export function cacheHash(key: Uint8Array, start: number, end: number): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ key[at], 0x01000193);
  return hash & 0x3fffffff;
}
