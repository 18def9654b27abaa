/** The JSON bodies that pass between a node and its coordinator, and the clock they both keep. */
import type { Release } from "./release.ts";

export const HEARTBEAT_MS = 100;
/** A primary answers reads alone for this long after sending a heartbeat that was granted. */
export const LEASE_MS = 500;
/** Silence after which a node is suspected. A broken connection is noticed sooner. */
export const SUSPECT_MS = 1000;
/** A gap between ticks this long means that we were stalled, and others' silence proves nothing. */
export const STALL_MS = 250;

/** A node takes no more above this share of its memory limit. The rest is for buffers. */
export const FULL_SHARE = 0.9;

export interface Welcome {
  /** Null while the coordinator is blank. */
  clusterId: string | null;
  /** Of its map. */
  epoch: number;
  level?: number;
  /** A cluster that it founded in error and gave up. Its nodes start afresh. */
  yielded: string | null;
  release?: Release;
}

export interface Redirect {
  coordinators: string[];
  /** Of the process that redirects. */
  release?: Release;
}

export interface Refusal {
  reason: string;
}

/** A copy that is complete, named by the `since` of its role. */
export interface Copied {
  keyspace: number;
  group: number;
  since: number;
}

export interface Decoded {
  keyspace: number;
  partition: number;
  term: number;
}

/** A partition that its new primary has no room to load. */
export interface DeclinedLoad extends Decoded {
  neededBytes: number;
}

export interface Usage {
  keyspace: number;
  keys: number;
  payloadBytes: number;
  storedBytes: number;
}

/** Sent with every heartbeat. Each repeats all that still holds, so none is missed. */
export interface Report {
  epoch: number;
  /** It has had a round trip with every node that is up. */
  reachesAll: boolean;
  copied: Copied[];
  decoded: Decoded[];
  /** The name is fixed by the link's format. */
  cramped: DeclinedLoad[];
  usage: Usage[];
  memoryBytes: number;
  /** It has no room for more roles. */
  full: boolean;
  repairBytes: number;
  /** What its own clients have asked for since it started, and how long those took. */
  operations: number;
  latency: number[];
  diskFault: string | null;
  /** Its wall clock as it sent this. */
  wallMs?: number;
}

export interface VerifyOrder {
  keyspaces: number[];
  repair: boolean;
}
