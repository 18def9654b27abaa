/** The coordinator's link to each process that has registered, and what that has reported. */
import { type Report, SUSPECT_MS } from "../../../protocol/control.ts";
import type { Channel } from "../../link/channel.ts";
import type { ClusterMap, DiskClaims, NodeIdentity } from "../../placement/map.ts";

/** Time for a node to redial before its broken link counts as silence. */
const REDIAL_GRACE_MS = 100;
const CLOCK_SAMPLES = 20;

export class NodeSession {
  readonly identity: NodeIdentity;
  /** The id that it had when it registered; 0 for a process that had not joined. */
  claimedId = 0;
  claims: DiskClaims | null = null;
  channel: Channel | null = null;
  heardAtMs = 0;
  closedAtMs = Infinity;
  report: Report | null = null;
  /** The last map sent on this connection, which the next is sent as a change to. */
  sentMap: ClusterMap | null = null;
  /** The nodes that its last report suspected, each with the time since when it has. */
  suspects: Map<number, number> = new Map();
  /** Dead-Neighbor frames since that report. */
  readonly named: Set<number> = new Set();
  readonly #clockSamplesMs: number[] = [];

  constructor(identity: NodeIdentity) {
    this.identity = identity;
  }

  /**
   * How far its wall clock is ahead of ours. A report that was delayed makes the clock seem behind,
   * so the highest of the recent samples is the best.
   */
  get clockOffsetMs(): number | null {
    return this.#clockSamplesMs.length === 0 ? null : Math.max(...this.#clockSamplesMs);
  }

  /** Its folder, if it has one, held no map when it started. */
  get isNew(): boolean {
    return (this.claims?.nextId ?? 0) <= 1;
  }

  isSilent(nowMs: number): boolean {
    return nowMs - this.heardAtMs > SUSPECT_MS || nowMs - this.closedAtMs > REDIAL_GRACE_MS;
  }

  connect(channel: Channel, claimedId: number, nowMs: number): void {
    this.channel?.close();
    this.channel = channel;
    this.claimedId = claimedId;
    this.heardAtMs = nowMs;
    this.closedAtMs = Infinity;
    this.sentMap = null;
  }

  disconnect(nowMs: number): void {
    this.channel?.close();
    this.channel = this.sentMap = null;
    this.closedAtMs = nowMs;
  }

  takeReport(report: Report, nowMs: number, wallMs: number): void {
    this.report = report;
    if (report.wallMs !== undefined) this.#clockSamplesMs.push(report.wallMs - wallMs);
    if (this.#clockSamplesMs.length > CLOCK_SAMPLES) this.#clockSamplesMs.shift();
    this.suspects = new Map([...this.named].map((id) => [id, this.suspects.get(id) ?? nowMs]));
    this.named.clear();
  }
}

/** By incarnation. */
export type NodeSessions = Map<string, NodeSession>;
