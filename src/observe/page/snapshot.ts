/** What `/status.json` holds, which is all that the page shows. */
import type { ClusterStatus } from "../../../protocol/admin.ts";

export type GroupState = "whole" | "moving" | "reduced" | "unavailable";

export interface RingLayout {
  /** Addresses, clockwise. */
  ring: string[];
  /** Each keyspace's groups, in the order of their slots. Those that a reshape has yet to move are `moving`. */
  keyspaces: { name: string; groups: GroupState[] }[];
}

export interface PageSnapshot {
  status: ClusterStatus;
  layout: RingLayout;
  latencyBoundsUs: readonly number[];
  /** By a clock that never steps, and starts again with the serving process. */
  atMs: number;
  /** The release of the serving process, and so of its page. */
  version: string;
}
