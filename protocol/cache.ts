/** What a node and a caching client must agree on. */

/** In an invalidation, stands for every key of the keyspace. */
export const ALL_KEYS = 0xffffffff;

/** Invalidations name keys by this: 32-bit FNV-1a, cut to its low 30 bits. */
export function cacheHash(key: Uint8Array, start: number, end: number): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ key[at], 0x01000193);
  return hash & 0x3fffffff;
}

/** One client connection that keeps copies, as its front end sees it. */
export interface CacheHolder {
  /**
   * Extends the lease on all its copies, and says for how many milliseconds, perhaps 0. The answer
   * must reach the client behind every invalidation sent so far, and counts from when it asked.
   */
  renew(): number;
  /** The client has dropped the copies named by its first `count` invalidations. */
  acknowledge(count: number): void;
  /** The connection has ended. Writes still wait out its lease, unless the client has said goodbye. */
  close(hasDroppedAll: boolean): void;
}

export type Invalidator = (keyspace: number, hash: number) => void;
