/** How a front end lets its client keep copies of keys. */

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
