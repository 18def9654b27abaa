/** Where a coordinator keeps the map, and how it learns that it leads. */
import type { ClusterMap } from "../placement/map.ts";

export interface MapStore {
  /**
   * Replaces the map last loaded or saved, by compare-and-swap, and only while this coordinator
   * leads. Answers later, never from within the call. After a failure, whose outcome may be
   * unknown, the store reloads and calls `lead` or `standBy` again.
   */
  save(map: ClusterMap, done: (saved: boolean) => void): void;
}

/** The side of a coordinator that its store drives. */
export interface Leadership {
  /** `stored` is null when the store is blank. `coordinators` are all candidates' addresses. */
  lead(stored: ClusterMap | null, coordinators: string[]): void;
  standBy(leader: string | null): void;
  /** Candidates came or went while this one leads. */
  setCoordinators(coordinators: string[]): void;
}
