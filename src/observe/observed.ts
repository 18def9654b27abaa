/** What the HTTP port needs of its process, be that a node or a coordinator. */
import type { ClusterStatus } from "../../protocol/admin.ts";
import type { ConnectionCounters } from "../frontend/session.ts";
import type { Siblings } from "../frontend/siblings.ts";
import type { NodeStats, Service } from "../node/mod.ts";
import type { ClusterMap } from "../placement/map.ts";

export interface Observed {
  /** Rejects while the cluster cannot be described. */
  status(): Promise<ClusterStatus>;
  /** Null until a node has joined, or a coordinator has a cluster. */
  map(): ClusterMap | null;
  /** Null on a coordinator. */
  readonly node: { readonly address: string; stats(): NodeStats } | null;
  /** What `weft serve` runs. Null on a coordinator. */
  readonly server: {
    readonly node: Pick<Service, "id" | "hasCoordinator" | "reaches">;
    /** Of that node, and of the others that `--cores` runs with it. */
    readonly addresses: string[];
    readonly siblings?: Siblings;
    isStopping(): boolean;
  } | null;
  readonly connections: Readonly<ConnectionCounters>;
  /** `secret` is null if the request brought none. */
  mayRead(secret: Uint8Array | null): boolean;
}
