/** What X253 is served from: a node, or a coordinator, which knows the map and holds no keys. */
import { FormatError } from "../../../protocol/bytes.ts";
import type { Service } from "../../node/mod.ts";
import type { ClusterMap } from "../../placement/map.ts";
import type { SessionHost } from "../session.ts";

const CLOCK_SKEW_MS_MAX = 600_000;

export interface Directory extends Pick<Service, "admin"> {
  /** With all layouts. Null until there is one. A new map is a new object. */
  readonly map: ClusterMap | null;
}

/** What X253 needs of a node. */
export type NodeService =
  & Pick<Service, "admin" | "id" | "options" | "stats" | "openCacheHolder" | "broker">
  & Pick<Service, "nowMs" | "readClocks" | "submit" | "submitBatch" | "traffic">
  & Pick<Service, "samples" | "findBigKeys">;

export interface X253Context extends SessionHost {
  /** As the map names this process. */
  readonly address: string;
  readonly directory: Directory;
  /** Null on a coordinator. */
  readonly service: NodeService | null;
  warn(message: string): void;
}

/** A stamp from the future would make every later retry in its partition look too old to judge. */
export function checkStamp(stamp: number, nowMs: number): void {
  if (stamp <= (nowMs + CLOCK_SKEW_MS_MAX) * 1000) return;
  throw new FormatError("a stamp lies in the future; check the clock");
}

/** A request that is whole, and is answered by an Error. The connection goes on. */
export class RefusedRequest extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}
